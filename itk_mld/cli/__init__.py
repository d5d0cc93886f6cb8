"""The `itk-mld` command. Each subcommand is one module with `add_arguments` and `run`."""

from __future__ import annotations

import argparse
import importlib
import sys
import warnings
from collections.abc import Sequence

import itk_mld

COMMANDS = {
    "denoise": "Denoise one file.",
    "demo": "Denoise a phantom and a real echo cine, and draw the results.",
}
INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser = argparse.ArgumentParser(
        prog="itk-mld", description="Denoise ultrasound and other medical images."
    )
    parser.add_argument("--version", action="version", version=f"itk-mld {itk_mld.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    try:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=summary)
            if arguments[:1] == [name]:  # The others' imports would only cost time.
                module = importlib.import_module(f"{__name__}.{name}")
                module.add_arguments(command)
                command.set_defaults(run=module.run)
        options = parser.parse_args(arguments)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return int(options.run(options) or 0)
    except (ValueError, TypeError, OSError) as error:
        say(f"error: {error}")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED


def say(message: str) -> None:
    """Write one line to standard error."""
    print("itk-mld:", " ".join(message.split()), file=sys.stderr)
