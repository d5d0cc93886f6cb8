"""The module's logic: everything that works without the panel."""

from __future__ import annotations

import logging
import os
from dataclasses import replace
from typing import Any

import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleLogic

from MLDDenoiseLib.engine import install
from MLDDenoiseLib.engine.cine import CineTask
from MLDDenoiseLib.engine.declarations import per_axis_names
from MLDDenoiseLib.engine.find_library import load_library
from MLDDenoiseLib.engine.jobs import Engine, Job, Speckle, Task, wait_for_threads
from MLDDenoiseLib.engine.other_process import ProcessEngine, external_engine
from MLDDenoiseLib.engine.this_process import LibraryEngine
from MLDDenoiseLib.scene.output import Output
from MLDDenoiseLib.scene.settings import Settings
from MLDDenoiseLib.scene.source import Frame, Source
from MLDDenoiseLib.scene.volumes import Node
from MLDDenoiseLib.words import summary, warnings_of, what_ran

# An application setting and no part of the scene: a scene must not name a program to run.
COMMAND_KEY = "MLDDenoise/Command"
STOP_SECONDS = 1.0  # Twice the time within which the library promises to abort.


class Run:
    """A run in the background. The scene changes only in a `finish` that succeeds."""

    def __init__(self, engine: Engine, settings: Settings) -> None:
        source = Source(settings)
        for name in per_axis_names(engine.methods, settings.method):
            values = settings.given.get(name)
            if isinstance(values, list | tuple) and not 2 <= len(values) <= 3:
                text = _("{name}={values} does not fit; give one value for I, J and K.")
                raise ValueError(text.format(name=name, values=values))
        self.settings = settings
        self._methods = engine.methods
        self._output = Output(source)
        source.check_region_and_time()
        sizes = [len(g) * g[0].node.GetImageData().GetNumberOfPoints() for g in source.groups]
        self._main = sizes.index(max(sizes))  # The group of which the summary speaks.
        tasks = [
            self._task(source, group, n == self._main) for n, group in enumerate(source.groups)
        ]
        self.job = Job(engine, tasks)
        self.summary = ""
        self.resolved: dict[str, Any] = {}
        self.speckle: Speckle | None = None
        self.warnings: list[str] = []

    def _task(self, source: Source, group: list[Frame], measure: bool) -> Task:
        """A long cine is neither copied nor returned whole: its pieces go into the output."""
        cine = source.cine(group)
        if len(cine.frames) <= cine.piece:
            return replace(source.request(group), measure=measure)
        times, how = range(len(cine.frames)), replace(source.how(group[0]), measure=measure)
        return CineTask(cine, how, source.masks(group, times), times, self._output.reserve(group))

    def finish(self) -> Node:
        """Once the job is over, return the output volume or raise what stopped the job."""
        results = self.job.results()
        self.resolved = dict(results[self._main].resolved)
        self.speckle, self.warnings = results[self._main].speckle, warnings_of(results)
        output = self._output.write(results, self.settings.output)
        ran = what_ran(self.settings.method, self._methods, results[self._main])
        self.summary = summary(results[self._main], ran, output.GetName())
        return output


class MLDDenoiseLogic(ScriptedLoadableModuleLogic):
    """Denoises volumes and sequences of the scene with `itk_mld`."""

    def __init__(self) -> None:
        ScriptedLoadableModuleLogic.__init__(self)
        self._engines: dict[str, Engine] = {}

    def command(self) -> str:
        """The external command that the user chose, or "" for Slicer's own Python."""
        return str(slicer.util.settingsValue(COMMAND_KEY, ""))

    def engine(self) -> Engine:
        """The way to the library. Raises `RuntimeError` or `ValueError` if there is none."""
        command = self.command()
        if command not in self._engines:
            self._engines[command] = (
                external_engine(command, slicer.util.startupEnvironment())
                if command
                else _own_engine()
            )
        return self._engines[command]

    def close(self) -> None:
        """End any process that the module started. The next run starts it again."""
        for engine in self._engines.values():
            engine.close()

    def start(self, settings: Settings) -> Run:
        """Begin to denoise the input."""
        return Run(self.engine(), settings)

    def process(
        self,
        volume: Node,
        output: Node = None,
        *,
        method: str = "auto",
        strength: float = 1.0,
        segmentation: Node = None,
        segment_id: str = "",
        slices_as_time: bool | None = None,
        whole_sequence: bool = True,
        kind: str = "",
        **parameters: Any,
    ) -> Node:
        """Denoise, wait, and return the output volume.

        Parameters
        ----------
        volume : vtkMRMLVolumeNode
            A scalar or vector volume. A sequence is given as its proxy volume.
        output : vtkMRMLVolumeNode, optional
            The volume to overwrite. Without it, a new one is made.
        method, strength
            As in `itk_mld.denoise`.
        segmentation, segment_id
            Voxels outside this segment stay as they are.
        slices_as_time : bool, optional
            Whether the slices along K are the frames of a cine. Unset, the header decides.
        whole_sequence : bool
            Off, only the frame that a proxy shows is denoised.
        kind : {"", "ultrasound", "envelope", "speckled", "radiology", "counts", "speckle-free"}
            What the image is. With "", the header decides, or else the pixels.
        **parameters
            The method's own, with axes in I, J, K order. `modality` can stand for `kind`.
        """
        settings = Settings(
            volume=volume,
            output=output,
            segmentation=segmentation,
            segment_id=segment_id,
            method=method,
            strength=strength,
            slices_as_time=bool(slices_as_time),
            slices_as_depth=slices_as_time is not None and not slices_as_time,
            whole_sequence=whole_sequence,
            parameters={method: parameters},
            kind=kind,
        )
        run = self.start(settings)
        try:
            while not run.job.wait(0.1):
                pass
        except KeyboardInterrupt:
            run.job.cancel()
            wait_for_threads(STOP_SECONDS)
            raise
        output = run.finish()
        for text in run.warnings:
            logging.warning(text)
        return output


def _own_engine() -> Engine:
    """In the private packages if they had to be made, and else in Slicer's Python."""
    private = install.private_folder()
    if not private.is_dir() and (missing := install.missing_packages()):
        text = _("MLD Denoise needs the packages {names}; press Install in its panel.")
        raise RuntimeError(text.format(names=", ".join(missing)))
    load_library()
    try:
        if private.is_dir():
            return ProcessEngine(install.slicers_python(), os.environ, private)
        return LibraryEngine()
    except (ImportError, OSError, RuntimeError) as error:
        text = _("The packages do not load ({error}); press Install to get a private copy.")
        raise RuntimeError(text.format(error=error)) from error
