"""What the command line shows while a filter runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from itk_mld.cli.console import say
from itk_mld.io.job.compiling import COMPILING, on_compiling
from itk_mld.pipeline.events import Event

BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Watched(Protocol):
    """A filter, or a job that runs filters."""

    def AddCommand(self, event: int, command: Callable[[], object]) -> object:
        """Call `command` at each event of this kind."""

    def GetProgress(self) -> float:
        """From 0 to 1."""


@contextmanager
def show_progress(denoiser: Watched, label: str, quiet: bool) -> Iterator[None]:
    """Draw a bar on standard error for the runs inside, and say if they have to compile."""
    if quiet:
        yield
        return
    from tqdm import tqdm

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
        with on_compiling(lambda: say(COMPILING)):
            yield
    finally:
        if bar is not None:
            bar.close()
