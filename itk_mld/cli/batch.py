"""`itk-mld batch IN_DIR OUT_DIR`."""

from __future__ import annotations

import argparse
import sys
from collections import Counter, defaultdict
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from itk_mld.batch.archive import unpack
from itk_mld.batch.cluster import require_dask, run_on_cluster
from itk_mld.batch.copies import copy, make_empty_folders
from itk_mld.batch.ledger import Ledger
from itk_mld.batch.local import run_locally
from itk_mld.batch.log import COPIED, DONE, FAILED, SKIPPED, Line, Log, is_copy
from itk_mld.batch.networks import mixture
from itk_mld.batch.request import Request
from itk_mld.batch.review import making
from itk_mld.batch.review.card import Look
from itk_mld.batch.scratch import scratch_folder
from itk_mld.batch.task import Outcome, Task
from itk_mld.batch.tree import Item, Tree, scan
from itk_mld.cli.console import say
from itk_mld.cli.flags import COMPRESS, add_filter_flags, chosen_parameters
from itk_mld.io.catalogue.names import FORMATS
from itk_mld.io.errors import problem

MOST_NAMED = 50  # Files that are passed over for one reason. The rest are counted.
BAR = "{desc}{percentage:3.0f}%|{bar}| {n}/{total} images, {elapsed}<{remaining}"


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
    add(
        "--review",
        type=Path,
        metavar="HTML",
        help="Write a page of all images before and after, with failures and odd ones first. Its "
        "pictures show any burnt-in patient details.",
    )
    add(
        "--copy-others",
        action="store_true",
        help="Copy label maps and files that are no images, byte for byte.",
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
    request = Request(
        options.input,
        options.output,
        *chosen_parameters(options),
        compress=options.compress,
        copies_others=options.copy_others,
        page=options.review,
    )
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
        if request.page:
            making.check(request.page, request, tree, options.overwrite)
        batch = _Batch(request, tree, scratch, options)
        failed = batch.denoise()
        batch.summarise()
        if request.page:
            batch.review(request.page)
    return int(failed > 0)


def _images(request: Request) -> Tree:
    """What the input holds, which must be something."""
    tree = scan(request)
    for note in tree.notes:
        say(f"warning: {note}")
    if all(item.reason for item in tree.items):
        others = tree.others | {item.reason: [item.name] for item in tree.items}
        found = [f"{names[0]} is {reason}" for reason, names in others.items()]
        cause = "holds no images" + f" ({', '.join(found[:3])})" * bool(found)
        raise problem(request.origin, cause, f"give {', '.join(FORMATS)} files")
    return tree


class _Batch:
    """One run of the command, with what it tells the user."""

    def __init__(
        self, request: Request, tree: Tree, scratch: Path, options: argparse.Namespace
    ) -> None:
        self._request, self._tree, self._scratch, self._options = request, tree, scratch, options
        self._items = {item.name: item for item in tree.items}
        self._log = Log(request.target, scratch)
        self._ledger = Ledger(request, tree, self._log, options.overwrite)
        self._notes: list[str] = []
        self._warn(self._ledger.notes)

    def _warn(self, notes: list[str]) -> None:
        self._notes += notes
        for note in notes:
            say(f"warning: {note}")

    def denoise(self) -> int:
        """Do the pending work under a progress bar, and count the failures."""
        ledger, total, failed = self._ledger, len(self._items), 0
        ledger.tidy()
        is_silent = self._options.quiet or not ledger.pending
        start = total - len(ledger.pending)
        bar = tqdm(total=total, initial=start, bar_format=BAR, disable=is_silent)
        try:
            with bar, closing(self._work()) as finished:
                for item, outcome in finished:
                    line = ledger.record(item, _as_known(outcome, self._request))
                    if line["status"] == FAILED:
                        failed += 1
                        _tell(f"error: {line['error']}")
                    bar.update()
        finally:
            ledger.tidy()
        if self._request.copies_others:
            make_empty_folders(self._request.target, self._tree.empty_folders)
        self._warn(mixture(self._log.lines.values()))
        return failed

    def _work(self) -> Generator[tuple[Item, Outcome], None, None]:
        """The outcome of each pending item. Each must be recorded before the next is taken."""
        request, ledger, tasks = self._request, self._ledger, []
        # The largest go first, so that none is left to run alone at the end.
        for item in sorted(ledger.pending, key=lambda item: -item.size):
            if error := item.error or ledger.obstacle(item, item.files):
                yield item, Outcome(error=error)
            elif item.reason:
                yield item, copy(item, request.source, self._scratch)
            else:
                tasks.append(self._task(item))
        with closing(self._perform(tasks)) as outcomes:
            for task, outcome in outcomes:
                item = self._items[task["name"]]
                if request.copies_others and not outcome.keys() & {"error", "output_files"}:
                    outcome.update(copy(item, request.source, self._scratch))
                yield item, outcome

    def _task(self, item: Item) -> Task:
        request = self._request
        return Task(
            name=item.name,
            files=list(item.files),
            source=str(request.source),
            target=str(request.target),
            scratch=str(self._scratch),
            method=request.method,
            parameters=request.parameters,
            older_weights=self._ledger.older_weights,
            compress=request.compress,
            series_seed=self._ledger.series_seed,
        )

    def _perform(self, tasks: Sequence[Task]) -> Generator[tuple[Task, Outcome], None, None]:
        options, threads = self._options, self._request.threads
        if options.scheduler and tasks:
            return run_on_cluster(tasks, options.scheduler, options.jobs, threads, _tell)
        return run_locally(
            tasks, options.jobs, threads, (lambda _: None) if options.quiet else _tell
        )

    def summarise(self) -> None:
        """Say what was not denoised, and count all."""
        pending = {item.name for item in self._ledger.pending}
        counts, copied = Counter[str](), defaultdict(list)
        for name, item in self._items.items():
            line = self._log.lines[name]
            status, said = line["status"], " ".join(line.get("warnings", []))
            counts["before" if status == DONE and name not in pending else status] += 1
            counts["warned"] += status == DONE and name in pending and bool(said)
            if self._request.copies_others and is_copy(line):
                copied[item.reason or "skipped"].append(name)
            elif status == SKIPPED:
                say(f"warning: {name}: {said}")
        if self._options.quiet:
            return
        for verb, groups in (("copied", copied), ("passed over", self._tree.others)):
            for reason, names in groups.items():
                more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
                say(f"{verb} ({reason}): {', '.join(names[:MOST_NAMED])}{more}")
        if split := _split_by_pixels(self._log.lines[name] for name in self._items):
            say(split)
        copies = f"{sum(map(len, copied.values()))} copied, " * self._request.copies_others
        say(
            f"{counts[DONE]} denoised ({counts['warned']} with warnings), {counts['before']} done "
            f"before, {counts[SKIPPED]} skipped, {copies}{counts[FAILED]} failed, "
            f"{sum(map(len, self._tree.others.values()))} other files passed over; "
            f"see {self._log.path}"
        )

    def review(self, page: Path) -> None:
        """Write the page, with every image and whatever else failed."""
        lines = [self._log.lines[name] for name in self._items]
        lines = [line for line in lines if line["status"] != COPIED]
        title = self._request.origin.name or str(self._request.origin)
        cards = making.make(page, lines, self._draw, title, self._tree.notes + self._notes)
        if not self._options.quiet:
            say(
                f"{sum(bool(card.reasons) for card in cards)} unlike the rest; see {page}, whose "
                "pictures show any burnt-in patient details"
            )

    def _draw(self, lines: Sequence[Line], side: int) -> Generator[tuple[str, Look], None, None]:
        tasks = [self._task(self._items[line["input"]]) for line in lines]
        for task, line in zip(tasks, lines, strict=True):
            task["side"], task["has_output"] = side, line["status"] == DONE
        is_silent = self._options.quiet or not tasks
        bar = tqdm(total=len(tasks), desc="drawing ", bar_format=BAR, disable=is_silent)
        with bar, closing(self._perform(tasks)) as outcomes:
            for task, outcome in outcomes:
                trouble = f"No picture: {_as_known(outcome, self._request).get('error')}"
                yield task["name"], outcome.get("look") or Look(trouble=trouble)
                bar.update()


def _split_by_pixels(lines: Iterable[Line]) -> str | None:
    """A sentence, if images that state no modality were not all treated alike."""
    decisions = filter(None, (line.get("speckle") for line in lines))
    counts = Counter(each["present"] for each in decisions if each["source"] == "pixels")
    if len(counts) < 2:
        return None
    return (
        f"by their pixels, {counts[True]} were taken to have speckle and {counts[False]} to have "
        "none; if all are of one kind, give --modality and --overwrite"
    )


def _as_known(outcome: Outcome, request: Request) -> Outcome:
    """With an archive's name in the place of the folder that it was unpacked into."""
    if "error" in outcome:
        outcome["error"] = outcome["error"].replace(str(request.source), str(request.origin))
    return outcome


def _tell(message: str) -> None:
    """Write a line above the bar."""
    with tqdm.external_write_mode(sys.stderr):
        say(message)
