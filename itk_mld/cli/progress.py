"""What the command line shows while a filter runs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event as numba_event
from tqdm import tqdm

from itk_mld.cli import say
from itk_mld.filters.base import DenoisingImageFilter
from itk_mld.filters.events import Event

BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class _CompileNotice(numba_event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, event: Any) -> None:
        if not self.said:
            self.said = True
            say("compiling for this processor; later runs start at once")

    def on_end(self, event: Any) -> None:
        """Nothing is said at the end."""


@contextmanager
def show_progress(denoiser: DenoisingImageFilter, label: str, quiet: bool) -> Iterator[None]:
    """Draw a bar on standard error for the runs inside, and say if they have to compile."""
    if quiet:
        yield
        return
    bar: Any = None

    def advance() -> None:
        nonlocal bar
        # The bar starts with the work, so that a refusal is the only line written.
        if denoiser.GetProgress() > 0:
            if bar is None:
                bar = tqdm(total=100, desc=label, bar_format=BAR)
            bar.update(int(100 * denoiser.GetProgress()) - bar.n)

    denoiser.AddCommand(Event.PROGRESS, advance)
    try:
        with numba_event.install_listener("numba:compile", _CompileNotice()):
            yield
    finally:
        if bar is not None:
            bar.close()
