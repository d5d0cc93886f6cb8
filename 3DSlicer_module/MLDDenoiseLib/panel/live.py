"""Keeps the output up to date with an input that keeps changing."""

from __future__ import annotations

from dataclasses import replace

from slicer.i18n import tr as _

from MLDDenoiseLib.engine.jobs import LIVE, Engine, Result, Task
from MLDDenoiseLib.panel.newest_frame import Accept, Change, Follower, State
from MLDDenoiseLib.scene.output import Output
from MLDDenoiseLib.scene.settings import Settings
from MLDDenoiseLib.scene.source import WHOLE, Source
from MLDDenoiseLib.scene.volumes import Node, browser_of, has_voxels, in_scene


class Live:
    """Denoises the newest frame into the output for as long as `poll` is called.

    Unlike the preview's, this output is an ordinary volume that other modules can use and record.

    Attributes:
        changes: The last frame, before and after.
    """

    def __init__(self) -> None:
        self.follower = Follower()
        self.changes: list[Change] = []
        self._problem = ""
        self._written: Node = None
        self._settings = Settings()
        self._output: Node = None  # The last that was chosen or written.
        self._choices = 0  # How often the user has chosen another, which then needs a frame.

    @property
    def status(self) -> str:
        """How things stand, for the user."""
        at_rest = _("The output is up to date, and follows the input.")
        return self._problem or self.follower.status(at_rest)

    def poll(self, engine: Engine, settings: Settings, seconds: float) -> Node:
        """Take a step, and return the volume that got a frame in it, or None."""
        output = settings.output
        if output is not self._output:
            self._output, self._choices = output, self._choices + 1
        browser = browser_of(output) if in_scene(output) else None
        if browser is not None and not browser.GetRecording(browser.GetSequenceNode(output)):
            output = None  # It plays a sequence, such as the result of Apply.
        self._settings = replace(settings, output=output, whole_sequence=False)
        try:
            source = Source(self._settings)
            if not has_voxels(source.volume):
                raise ValueError(_("Waiting for the first frame."))
        except ValueError as error:
            self._problem = str(error)
            self.follower.pause()
            return None
        self._problem, self._written = "", None
        wanted = State((engine, source.setup), source.content_of(source.frames[0]), self._choices)
        self.follower.poll(engine, wanted, lambda: self._prepare(source), seconds)
        return self._written

    def _prepare(self, source: Source) -> tuple[list[Task], Accept]:
        output, shape = Output(source), source.volume.GetImageData().GetDimensions()[::-1]
        # The frames of one input are no neighbours for those of the next.
        request = self.follower.stream(source.request(source.frames), LIVE, source.volume.GetID())

        def accept(results: list[Result]) -> None:
            if source.volume is not self._settings.volume:
                return
            self._written = self._output = output.write(results, self._settings.output)
            before, after = (each.array.reshape(*shape, -1) for each in (request, results[0]))
            self.changes = [Change(WHOLE, before, after)]

        return [request], accept
