"""The module's logic: everything that works without the panel."""

from __future__ import annotations

import logging
from typing import Any

import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleLogic

from MLDDenoiseLib.command_engine import CommandEngine
from MLDDenoiseLib.declarations import per_axis_names
from MLDDenoiseLib.install import missing_packages
from MLDDenoiseLib.jobs import Engine, Job
from MLDDenoiseLib.library_engine import LibraryEngine
from MLDDenoiseLib.output import Output
from MLDDenoiseLib.settings import Settings
from MLDDenoiseLib.source import Source

# An application setting and no part of the scene: a scene must not name a program to run.
COMMAND_KEY = "MLDDenoise/Command"


class Run:
    """A run in the background. The scene changes only in a `finish` that succeeds."""

    def __init__(self, engine: Engine, settings: Settings) -> None:
        source = Source(settings)
        for name in per_axis_names(engine.methods, settings.method):
            values = settings.given.get(name)
            if isinstance(values, list | tuple) and not 2 <= len(values) <= 3:
                raise ValueError(f"{name}={values} does not fit; give one value for I, J and K.")
        self.settings = settings
        self._output = Output(source)
        self.job = Job(engine, source.requests())
        self.resolved: dict[str, Any] = {}
        self.warnings: list[str] = []

    def finish(self) -> Any:
        """Once the job is over, return the output volume or raise what stopped the job."""
        results = self.job.results()
        self.resolved = dict(max(results, key=lambda result: result.array.size).resolved)
        self.warnings = list(dict.fromkeys(text for each in results for text in each.warnings))
        return self._output.write(results)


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
            if command:
                self._engines[command] = CommandEngine(command, slicer.util.startupEnvironment())
            elif missing := missing_packages():
                raise RuntimeError(
                    f"Slicer's Python needs {' and '.join(missing)}; press Install in the "
                    "MLD Denoise module."
                )
            else:
                try:
                    self._engines[command] = LibraryEngine()
                except (ImportError, OSError) as error:
                    raise RuntimeError(
                        f"itk_mld does not load in this Slicer ({error}); give the path of "
                        "another environment's itk-mld command under Installation."
                    ) from error
        return self._engines[command]

    def start(self, settings: Settings) -> Run:
        """Copy the input and begin to denoise it."""
        return Run(self.engine(), settings)

    def process(
        self,
        volume: Any,
        output: Any = None,
        *,
        method: str = "mld",
        strength: float = 1.0,
        segmentation: Any = None,
        segment_id: str = "",
        slices_as_time: bool = False,
        whole_sequence: bool = True,
        **parameters: Any,
    ) -> Any:
        """Denoise, wait, and return the output volume.

        Args:
            volume: A scalar or vector volume. A sequence is given as its proxy volume.
            output: The volume to overwrite. None makes a new one.
            method, strength: As in `itk_mld.denoise`.
            segmentation, segment_id: Voxels outside this segment stay as they are.
            slices_as_time: The slices along K are the frames of a cine.
            whole_sequence: Off, only the frame that a proxy shows is denoised.
            **parameters: The method's own, with axes in I, J, K order.
        """
        settings = Settings(
            volume,
            output,
            segmentation,
            segment_id,
            method,
            strength,
            slices_as_time,
            whole_sequence,
            {method: parameters},
        )
        run = self.start(settings)
        try:
            while not run.job.wait(0.1):
                pass
        except KeyboardInterrupt:
            run.job.cancel()
            raise
        output = run.finish()
        for text in run.warnings:
            logging.warning(text)
        return output
