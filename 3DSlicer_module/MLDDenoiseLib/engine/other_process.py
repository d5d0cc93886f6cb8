"""Runs `itk_mld` in another process, which stays alive between requests. See `worker`."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from slicer.i18n import tr as _

from MLDDenoiseLib.engine import messages
from MLDDenoiseLib.engine.declarations import Method
from MLDDenoiseLib.engine.jobs import CancelledError, Monitor, Request, Result

WORKER = Path(__file__).with_name("worker.py")
START_SECONDS = 120  # A first start reads every library from a cold disk, past a virus scanner.
END_SECONDS = 2  # The worker ends at once, unless it hangs.
NO_WINDOW: int = getattr(subprocess, "CREATE_NO_WINDOW", 0)
PASSED_ON = (MemoryError, ValueError, TypeError, OSError)  # Any other becomes a RuntimeError.


class _Worker:
    """One process. Raises `RuntimeError` with its last words if it ends."""

    def __init__(self, command: Sequence[str], environment: Mapping[str, str]) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (It lives as long as the process.)
        self.process = subprocess.Popen(
            command,
            env={**environment, "PYTHONIOENCODING": "utf-8"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            creationflags=NO_WINDOW,
        )
        self._closing = threading.Lock()
        self._last_words = ""

    def send(self, kind: str, fields: Mapping[str, Any]) -> None:
        assert self.process.stdin is not None
        with suppress(OSError, ValueError):  # If it has ended, `receive` tells why.
            messages.send(self.process.stdin, kind, fields)

    def receive(self) -> tuple[str, dict[str, Any]]:
        assert self.process.stdout is not None
        try:
            return messages.receive(self.process.stdout)
        except (EOFError, ValueError):  # The second, if another thread has closed the pipe.
            self.close()
            raise RuntimeError(self._last_words) from None

    def close(self) -> None:
        """Closing the pipe reaches the worker even behind a launcher, which a kill would not."""
        process = self.process
        assert process.stdin is not None and process.stdout is not None
        with self._closing:
            if self._log.closed:
                return
            with suppress(OSError):
                process.stdin.close()
            try:
                process.wait(END_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
            status = process.wait()
            with self._log, process.stdout:
                self._log.seek(0)
                lines = self._log.read().decode(errors="replace").strip().splitlines()
            self._last_words = lines[-1] if lines else f"exit status {status}"


class ProcessEngine:
    """Takes a Python, and the folder of private packages unless that Python has `itk_mld`.

    Raises `RuntimeError` or `OSError` if the library does not start there.
    """

    def __init__(
        self, python: Path | str, environment: Mapping[str, str], packages: Path | None = None
    ) -> None:
        self._command = [str(python), str(WORKER), *([str(packages)] if packages else [])]
        self._environment = dict(environment)
        self._turn = threading.Lock()
        self._worker: _Worker | None = None
        self.methods: Mapping[str, Method] = {}
        self._running()

    def _running(self) -> _Worker:
        """The worker, which is started anew after a crash."""
        if self._worker is None or self._worker.process.poll() is not None:
            self.close()
            worker = _Worker(self._command, self._environment)
            weakref.finalize(self, worker.close)
            watchdog = threading.Timer(START_SECONDS, worker.process.kill)
            watchdog.start()
            try:
                self.methods = worker.receive()[1]
            finally:
                watchdog.cancel()
            self._worker = worker
        return self._worker

    def close(self) -> None:
        """End the process. The next request starts another."""
        worker, self._worker = self._worker, None
        if worker is not None:
            worker.close()

    def run(self, request: Request, job: Monitor) -> Result:
        """Denoise in the other process, and wait for it on the calling thread."""
        with self._turn:
            job.report(0.0)
            worker = self._running()
            worker.send("run", vars(request))
            job.on_cancel(lambda: worker.send("cancel", {}))
            try:
                kind, fields = self._follow(worker, job)
            except RuntimeError as error:
                raise RuntimeError(f"The denoising process ended ({error}); try again.") from None
            finally:
                job.on_cancel(lambda: None)
        if kind == "result":
            return Result(**fields)
        known = (cls for cls in PASSED_ON if cls.__name__ in fields["classes"])
        raise next(known, RuntimeError)(fields["message"] or fields["classes"][0])

    @staticmethod
    def _follow(worker: _Worker, job: Monitor) -> tuple[str, dict[str, Any]]:
        """Read up to the answer even if cancelled, or the next request would get it."""
        while (message := worker.receive())[0] == "progress":
            try:
                job.report(message[1]["fraction"])
            except CancelledError:
                worker.send("cancel", {})
        return message


def external_engine(command: str, environment: Mapping[str, str]) -> ProcessEngine:
    """The engine for the path of an `itk-mld` command, or of a Python that has `itk_mld`.

    `environment` must be free of Slicer's own Python and library paths.
    """
    found = shutil.which(os.path.expanduser(command), path=environment.get("PATH"))
    if found is None:
        raise ValueError(
            _("{command} is not a program; give the path of an itk-mld command.").format(
                command=command
            )
        )
    path = Path(found).absolute()
    problem = _("no Python was found beside it")
    for python in [path] if path.name.lower().startswith("python") else _pythons(path.resolve()):
        try:
            return ProcessEngine(python, environment)
        except (OSError, RuntimeError) as error:
            problem = str(error)
    raise ValueError(
        _(
            "{command} cannot be used ({problem}); clear the external command, or give the path "
            "of a Python in which itk_mld is up to date."
        ).format(command=command, problem=problem)
    )


def _pythons(command: Path) -> Iterator[Path]:
    """The Pythons that may run an installed command: the one it names, then its neighbours."""
    with command.open("rb") as file:
        named = re.match(rb"#!(\S*python[^\s/]*)", file.readline(4096))
    folder = command.parent
    candidates = [Path(os.fsdecode(named[1]))] if named else []
    candidates += [folder / "python", folder / "python.exe", folder.parent / "python.exe"]
    return (path for path in dict.fromkeys(candidates) if path.is_file())
