"""The `itk-mld` command. Each subcommand is one module with `add_arguments` and `run`."""

from __future__ import annotations

import argparse
import difflib
import gc
import importlib
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

import itk_mld
from itk_mld.cli.console import say

COMMANDS = {
    "denoise": "Denoise one file, or one folder of DICOM slices or numbered pictures.",
    "batch": "Denoise every image in a folder, ZIP or DICOMDIR, here or on a Dask cluster.",
    "inspect": "Show what is read from a file, from which tags, and the noise in it.",
    "compare": "Draw the methods side by side on a file, with what each removed.",
    "find-scan": "Write the scan area of a file as a mask. This is no anonymiser.",
    "demo": "Denoise real images that come with pydicom, and draw the results.",
}
MISUSED, INTERRUPTED = 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, without the long usage."""
        say(f"error: {message}; see {self.prog} --help.")
        sys.exit(MISUSED)

    def shorten_usage(self) -> None:
        """Leave the flags out of the usage line, since the help lists them below it."""
        places = [each for each in self._actions if not each.option_strings]
        names = [f"[{each.metavar}]" if each.nargs == "?" else str(each.metavar) for each in places]
        self.usage = " ".join(["%(prog)s", *names, "[options]"])

    def refuse(self, unknown: list[str]) -> NoReturn:
        """Name the first argument that is not known, and the flag that it resembles."""
        flag = unknown[0].partition("=")[0]
        close = difflib.get_close_matches(flag, self._option_string_actions, n=1)
        self.error(f"{flag} is not known" + (f" (did you mean {close[0]}?)" if close else ""))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    if arguments is not None:
        return _run(list(arguments))
    # The process is ours. Looking for cycles among the many objects that imports make, while they
    # load and again at the exit, finds none and is a good part of the time for one frame.
    gc.disable()
    try:
        return _run(sys.argv[1:], after_imports=_collect_only_new_objects)
    finally:
        _collect_only_new_objects()


def _collect_only_new_objects() -> None:
    gc.freeze()
    gc.enable()


def _run(arguments: list[str], after_imports: Callable[[], None] = lambda: None) -> int:
    parser = chosen = _Parser(
        prog="itk-mld", description="Denoise ultrasound and other medical images."
    )
    parser.add_argument("--version", action="version", version=f"itk-mld {itk_mld.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    try:
        for name, summary in COMMANDS.items():
            # An abbreviation would stop working as soon as a new flag began with it.
            command = commands.add_parser(
                name, help=summary, description=summary, allow_abbrev=False
            )
            if arguments[:1] == [name]:  # The others' imports would only cost time.
                chosen = command
                module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
                module.add_arguments(command)
                command.set_defaults(run=module.run)
                command.shorten_usage()
        options, unknown = parser.parse_known_args(arguments)
        if unknown:
            chosen.refuse(unknown)
        after_imports()
        with warnings.catch_warnings(), _terminate_as_interrupt():
            if not sys.warnoptions:  # Python's -W wins; a calling program's filters do not.
                warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return int(options.run(options) or 0)
    except (ValueError, TypeError, OSError) as error:
        say(f"error: {error}")
        return 1
    except MemoryError:
        name = getattr(options, "input", "The image")
        say(f"error: {name} needs more memory than is free; split it, or use fewer threads.")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """Let a scheduler's SIGTERM clean up as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)
