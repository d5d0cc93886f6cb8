"""`itk-mld batch IN_DIR OUT_DIR`."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from itk_mld.batch.archive import unpack
from itk_mld.batch.cluster import require_dask, run_on_cluster
from itk_mld.batch.ledger import DONE, FAILED, SKIPPED, Ledger
from itk_mld.batch.local import run_locally
from itk_mld.batch.log import Line, Log
from itk_mld.batch.request import Request
from itk_mld.batch.scratch import scratch_folder
from itk_mld.batch.task import Outcome, Task
from itk_mld.batch.tree import Item, Tree, scan
from itk_mld.cli.console import say
from itk_mld.cli.flags import COMPRESS, add_filter_flags, chosen_parameters
from itk_mld.io.catalogue.names import FORMATS
from itk_mld.io.errors import problem

MOST_NAMED = 50  # Files that are passed over for one reason. The rest are counted.
BAR = "{percentage:3.0f}%|{bar}| {n}/{total} images, {elapsed}<{remaining}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add("input", metavar="IN_DIR", help="A folder with all folders in it, a ZIP or a DICOMDIR.")
    add("output", metavar="OUT_DIR", help="Gets the same tree, and the log. Repeat to resume.")
    add(
        "--overwrite",
        action="store_true",
        help="Replace outputs made with other parameters, and files that no batch wrote.",
    )
    add("--compress", action="store_true", help=COMPRESS)
    add("--quiet", action="store_true", help="Show only errors and warnings about the batch.")
    add("--jobs", type=_count, metavar="N", help="Images at once; one a core or Dask worker.")
    add("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
    add("--parameters", type=Path, metavar="JSON", help="Take parameters from a file. Flags win.")
    add_filter_flags(parser)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not a whole number above 0")
    return int(text)


def run(options: argparse.Namespace) -> int:
    """Denoise what is left to do. The status is 1 if any image failed."""
    request = Request(options.input, options.output, *chosen_parameters(options), options.compress)
    if options.scheduler is not None:
        if not options.scheduler.strip():  # Dask would start a cluster of its own.
            raise ValueError("--scheduler is empty; give the address that `dask scheduler` prints.")
        require_dask()
    tree = None if request.is_archive else _images(request)
    with scratch_folder(request.target) as scratch:
        if tree is None:
            request.source = scratch / "input"
            unpack(request.origin, request.source)
            tree = _images(request)
        log = Log(request.target, scratch)
        ledger = Ledger(request, tree, log, options.overwrite)
        for note in ledger.notes:
            say(f"warning: {note}")
        lines = _follow(request, ledger, len(tree.items), scratch, options)
    skipped = ledger.skipped + [line for line in lines if line["status"] == SKIPPED]
    for line in skipped:
        say(f"warning: {line['input']}: {' '.join(line.get('warnings', []))}")
    done = [line for line in lines if line["status"] == DONE]
    failed = sum(line["status"] == FAILED for line in lines)
    if not options.quiet:
        for reason, names in tree.others.items():
            more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
            say(f"passed over ({reason}): {', '.join(names[:MOST_NAMED])}{more}")
        kept = len(tree.items) - len(ledger.pending) - len(ledger.skipped)
        say(
            f"{len(done)} denoised ({sum(bool(line['warnings']) for line in done)} with warnings), "
            f"{kept} done before, {len(skipped)} skipped, {failed} failed, "
            f"{sum(map(len, tree.others.values()))} other files passed over; see {log.path}"
        )
    return int(failed > 0)


def _images(request: Request) -> Tree:
    """What the input holds, which must be something."""
    tree = scan(request)
    for note in tree.notes:
        say(f"warning: {note}")
    if not tree.items:
        found = [f"{names[0]} is {reason}" for reason, names in tree.others.items()]
        cause = "holds no images" + f" ({', '.join(found[:3])})" * bool(found)
        raise problem(request.origin, cause, f"give {', '.join(FORMATS)} files")
    return tree


def _follow(
    request: Request, ledger: Ledger, total: int, scratch: Path, options: argparse.Namespace
) -> list[Line]:
    """Do the pending work under a progress bar, and return its lines."""
    ledger.tidy()
    lines, is_silent = [], options.quiet or not ledger.pending
    bar = tqdm(total=total, initial=total - len(ledger.pending), bar_format=BAR, disable=is_silent)
    try:
        with bar, closing(_work(request, ledger, scratch, options)) as finished:
            for line in finished:
                lines.append(line)
                if line["status"] == FAILED:
                    _tell(f"error: {line['error']}")
                bar.update()
    finally:
        ledger.tidy()
    return lines


def _work(
    request: Request, ledger: Ledger, scratch: Path, options: argparse.Namespace
) -> Generator[Line, None, None]:
    """Run the pending images, and give the line of each."""
    items: dict[str, Item] = {}
    # The largest go first, so that none is left to run alone at the end.
    for item in sorted(ledger.pending, key=lambda item: -item.size):
        if error := item.error or ledger.obstacle(item, item.files):
            yield ledger.record(item, _as_known(Outcome(error=error), request))
        else:
            items[item.name] = item
    tasks = [
        Task(
            name=item.name,
            files=list(item.files),
            source=str(request.source),
            target=str(request.target),
            scratch=str(scratch),
            method=request.method,
            parameters=request.parameters,
            compress=request.compress,
            series_seed=ledger.series_seed,
        )
        for item in items.values()
    ]
    if options.scheduler and tasks:
        outcomes = run_on_cluster(tasks, options.scheduler, options.jobs, request.threads, _tell)
    else:
        tell = (lambda _: None) if options.quiet else _tell
        outcomes = run_locally(tasks, options.jobs, request.threads, tell)
    with closing(outcomes):
        for task, outcome in outcomes:
            yield ledger.record(items[task["name"]], _as_known(outcome, request))


def _as_known(outcome: Outcome, request: Request) -> Outcome:
    """With an archive's name in the place of the folder that it was unpacked into."""
    if "error" in outcome:
        outcome["error"] = outcome["error"].replace(str(request.source), str(request.origin))
    return outcome


def _tell(message: str) -> None:
    """Write a line above the bar."""
    with tqdm.external_write_mode(sys.stderr):
        say(message)
