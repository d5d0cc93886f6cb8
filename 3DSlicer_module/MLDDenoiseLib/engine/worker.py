"""The script of the process that `ProcessEngine` starts: `python worker.py [PRIVATE_FOLDER]`.

With a folder, it runs the module's library on the packages in there. Without, it runs the
library that its Python has. It ends when its input is closed, and so never outlives Slicer.
"""

from __future__ import annotations

import os
import queue
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any


class _Monitor:
    """Stands for Slicer's job during one request."""

    def __init__(self, send_progress: Callable[[float], None]) -> None:
        self._send_progress = send_progress
        self._interrupt: Callable[[], object] = lambda: None
        self._cancelled = False

    def report(self, fraction: float) -> None:
        if self._cancelled:
            raise RuntimeError("Cancelled.")
        self._send_progress(fraction)

    def on_cancel(self, interrupt: Callable[[], object]) -> None:
        self._interrupt = interrupt

    def cancel(self) -> None:
        self._cancelled = True
        self._interrupt()


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Keep standard input and output for messages, out of the reach of any library."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return pipes


def _find_library(use_bundled: bool) -> None:
    from MLDDenoiseLib.engine.find_library import bundled_version, load_library, release

    if use_bundled:
        load_library()
    import itk_mld

    if release(itk_mld.__version__) < release(bundled_version()):
        sys.exit(f"it has itk_mld {itk_mld.__version__}, and {bundled_version()} is needed")


def main(private_folder: str = "") -> None:
    """Answer requests until the input is closed."""
    requests, answers = _take_pipes()
    # Before numpy is imported, and ahead of Slicer's packages, which its launcher adds.
    sys.path[:1] = filter(None, [private_folder, str(Path(__file__).resolve().parents[2])])
    _find_library(bool(private_folder))
    from MLDDenoiseLib.engine import messages
    from MLDDenoiseLib.engine.jobs import Request
    from MLDDenoiseLib.engine.this_process import LibraryEngine

    engine = LibraryEngine()
    waiting: queue.SimpleQueue[tuple[dict[str, Any], _Monitor]] = queue.SimpleQueue()

    def answer(fields: dict[str, Any], monitor: _Monitor) -> tuple[str, dict[str, Any]]:
        try:
            return "result", vars(engine.run(Request(**fields), monitor))
        except Exception as error:
            classes = [cls.__name__ for cls in type(error).__mro__]
            return "error", {"classes": classes, "message": str(error)}

    def work() -> None:
        while True:
            messages.send(answers, *answer(*waiting.get()))

    def send_progress(fraction: float) -> None:
        messages.send(answers, "progress", {"fraction": fraction})

    messages.send(answers, "methods", engine.methods)
    threading.excepthook = lambda _: os._exit(1)  # Or Slicer would wait for ever.
    threading.Thread(target=work, daemon=True).start()
    monitor = _Monitor(send_progress)
    try:
        while True:
            kind, fields = messages.receive(requests)
            if kind == "cancel":
                monitor.cancel()
            else:
                monitor = _Monitor(send_progress)
                waiting.put((fields, monitor))
    except EOFError:
        os._exit(0)  # At once, even in the middle of a request.


if __name__ == "__main__":
    main(*sys.argv[1:])
