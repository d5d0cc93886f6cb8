"""Progress and abort for work that runs several filters, one after another."""

from __future__ import annotations

from collections.abc import Callable

from itk_mld.pipeline.base import DenoisingImageFilter


class Progress:
    """Lets a caller watch all the filters as if they were one, which begins as `first`."""

    def __init__(self, first: DenoisingImageFilter) -> None:
        self._commands: list[tuple[int, Callable[[], object]]] = []
        self._running, self._shares = first, (0.0, 1.0)

    def AddCommand(self, event: int, command: Callable[[], object]) -> None:
        """As a filter's, for the filter that runs and each that follows."""
        self._commands.append((event, command))
        self._running.AddCommand(event, command)

    def GetProgress(self) -> float:
        """How far the whole work has come, from 0 to 1."""
        start, end = self._shares
        return start + (end - start) * self._running.GetProgress()

    def Abort(self) -> None:
        """Stop the filter that runs."""
        self._running.Abort()

    def _watch(self, denoiser: DenoisingImageFilter, start: float, end: float) -> None:
        """Go on to `denoiser`, which takes the work from the share `start` to `end`."""
        if denoiser is not self._running:
            denoiser.RemoveAllCommands()
            for event, command in self._commands:
                denoiser.AddCommand(event, command)
        self._running, self._shares = denoiser, (start, end)
