"""Notices when a run has to compile first."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event as numba_event

COMPILING = "compiling for this processor; later runs start at once"


class _Listener(numba_event.Listener):  # type: ignore[misc]
    def __init__(self, call: Callable[[], object]) -> None:
        self._calls = [call]

    def on_start(self, event: Any) -> None:
        if self._calls:
            self._calls.pop()()

    def on_end(self, event: Any) -> None:
        """Only the start is news."""


def on_compiling(call: Callable[[], object]) -> AbstractContextManager[Any]:
    """Within the context, `call` is called once if anything is compiled."""
    return numba_event.install_listener("numba:compile", _Listener(call))
