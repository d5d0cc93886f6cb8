"""Decides from the log what is left to do, and moves finished outputs into place."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, timezone
from pathlib import Path

import itk_mld
from itk_mld.batch import networks
from itk_mld.batch.log import COPIED, DONE, FAILED, SKIPPED, Line, Log, is_copy
from itk_mld.batch.request import Request
from itk_mld.batch.stamps import Stamp, matches
from itk_mld.batch.task import Outcome
from itk_mld.batch.tree import Item, Tree
from itk_mld.io.errors import FileError, problem


class Ledger:
    """The state of an output folder. A file is the batch's own while it matches the log.

    Attributes:
        pending: The items that are new, changed or failed, or whose outputs are not whole.
        older_weights: For images with speckle, if the cohort was begun with such.
        series_seed: What the UIDs of the new DICOM series are made from, in this run and the next.
        notes: Sentences on outputs that stay, and were made in another way.
    """

    def __init__(self, request: Request, tree: Tree, log: Log, overwrite: bool) -> None:
        self._request, self._tree, self._log, self._overwrite = request, tree, log, overwrite
        self._names = {item.name for item in tree.items}
        self._claims: dict[str, str] = {}  # The image that each finished output belongs to.
        # A series changes its name as files come and go, so lines are found by output as well.
        self._by_output: dict[str, list[Line]] = {}
        for line in log.lines.values():
            for name in line["output_files"]:
                self._by_output.setdefault(name, []).append(line)
        self._before = dict(log.lines)
        self.pending: list[Item] = []
        seeds = (line.get("series_seed") for line in log.lines.values() if self._is_alike(line))
        self.series_seed = str(next(filter(None, seeds), secrets.token_hex(16)))
        for item in tree.items:
            if self._is_current(item):
                self._claims |= dict.fromkeys(log.lines[item.name]["output_files"], item.name)
            else:
                self.pending.append(item)
                if not overwrite:
                    self._refuse_mixing(item)
        kept = self._kept()
        self.notes = self._remarks(kept)
        self.older_weights: str | None = None
        older = networks.older_weights(filter(self._is_alike, kept))
        if older and not request.weights and any(not item.reason for item in self.pending):
            self.older_weights = older
            self.notes.append(networks.going_on(older))

    def _is_current(self, item: Item) -> bool:
        line = self._before.get(item.name)
        if line is None or item.error:
            return False
        if line["status"] == SKIPPED and not self._request.copies_others:
            return self._has_inputs(line, item)
        if line["status"] == DONE:
            fits = not item.reason and self._is_alike(line)
        else:
            fits = line["status"] == (COPIED if item.reason else SKIPPED) and is_copy(line)
        is_whole = fits and len(self._standing([line])) == len(line["output_files"])
        if not (is_whole and self._has_inputs(line, item)):
            return False
        line["input_folder"] = str(self._request.origin)
        return True

    def _is_alike(self, line: Line) -> bool:
        return _difference(line, self._request) is None

    def _has_inputs(self, line: Line, item: Item) -> bool:
        known = line["input_files"]
        if not known.keys() >= set(item.files) or 1 < len(item.files) < len(known):
            return False
        return all(matches(self._request.source / name, each) for name, each in known.items())

    def _earlier(self, item: Item) -> list[Line]:
        """The lines that earlier runs wrote for this image."""
        lines = [line for name in item.files for line in self._by_output.get(name, ())]
        lines += [self._before[item.name]] if item.name in self._before else []
        return list({line["input"]: line for line in lines}.values())

    def _standing(self, lines: Iterable[Line]) -> dict[str, Stamp]:
        """The outputs of these lines that are still as they were written."""
        return {
            name: each
            for line in lines
            for name, each in line["output_files"].items()
            if matches(self._request.target / name, each)
        }

    def _own(self, item: Item) -> dict[str, Stamp]:
        """The earlier outputs that this image's new ones replace."""
        standing = self._standing(self._earlier(item))
        return {name: each for name, each in standing.items() if name not in self._claims}

    def _refuse_mixing(self, item: Item) -> None:
        request = self._request
        for line in self._earlier(item):
            if not self._standing([line]):
                continue
            if line["status"] == DONE and not self._is_alike(line):
                cause = f"made with {_difference(line, request)}"
            elif _is_elsewhere(line, request) and not self._has_inputs(line, item):
                cause = f"of other images, from {line['input_folder']}"
            else:
                continue
            remedy = "give another OUT_DIR, or --overwrite to replace them"
            raise problem(request.target, f"holds outputs {cause}", remedy)

    def _kept(self) -> list[Line]:
        """The lines whose denoised outputs stay."""
        redone = {line["input"] for item in self.pending for line in self._earlier(item)}
        kept = [line for name, line in self._before.items() if name not in redone]
        return [line for line in kept if not is_copy(line) and self._standing([line])]

    def _remarks(self, kept: list[Line]) -> list[str]:
        notes, target = [], self._request.target
        if other := [line for line in kept if not self._is_alike(line)]:
            notes.append(
                f"{target} keeps outputs made with other parameters, whose inputs are not in "
                f"IN_DIR: {len(other)}, such as {other[0]['input']}."
            )
        if versions := {line["itk_mld_version"] for line in kept} - {itk_mld.__version__}:
            notes.append(
                f"{target} keeps outputs of itk-mld {', '.join(sorted(versions))}, whose automatic "
                "choices may differ; give a new OUT_DIR for a uniform set."
            )
        return notes

    def obstacle(self, item: Item, outputs: Iterable[str]) -> str | None:
        """Why an image cannot have these outputs, if it cannot."""
        source, target = self._request.source.resolve(), self._request.target.resolve()
        own = self._own(item)
        for name in outputs:
            path = self._request.target / name
            real = Path(os.path.realpath(path.parent), path.name)
            in_output = target.is_relative_to(source) and real.is_relative_to(target)
            if str(real) in self._tree.files or (real.is_relative_to(source) and not in_output):
                return f"{path} would lie among the inputs; give another OUT_DIR."
            if name in self._claims:
                return f"{path} is an output of {self._claims[name]} too; rename one of them."
            if os.path.isdir(path):
                return f"{path} is a folder; move it away."
            if os.path.lexists(path) and name not in own and not self._overwrite:
                return f"{path} is not as a batch wrote it; give --overwrite to replace it."
        return None

    def record(self, item: Item, outcome: Outcome) -> Line:
        """Log an outcome, and put its outputs in place."""
        try:
            if "output_files" in outcome:
                if obstacle := self.obstacle(item, outcome["output_files"]):
                    raise FileError(obstacle)
                return self._deliver(item, outcome)
        except FileError as error:
            outcome["error"] = str(error)
        finally:
            if "stage" in outcome:
                shutil.rmtree(outcome["stage"], ignore_errors=True)
        line = self._line(item, outcome)
        # Whatever was the batch's own stays so, for the next try.
        new = [self._log.lines[item.name]] if item.name in self._log.lines else []
        line["output_files"] = self._own(item) | self._standing(new)
        if line["output_files"]:
            line["warnings"].append("An older or incomplete output is still in its place.")
        self._log.add(line)
        return line

    def _deliver(self, item: Item, outcome: Outcome) -> Line:
        """Old outputs go, the line is written, and the new ones come.

        In that order, a kill at any moment leaves no file that the log does not know.
        """
        target, outputs = self._request.target, outcome["output_files"]
        folder = (target / item.files[0]).parent
        line = self._line(item, outcome)
        with _writing(folder):
            for each in {(target / name).parent for name in outputs}:
                each.mkdir(parents=True, exist_ok=True)
            for name in self._own(item):
                (target / name).unlink(missing_ok=True)
        self._log.add(line)
        with _writing(folder):
            for name in outputs:
                staged = name if outcome.get("is_copy") else Path(name).name
                os.replace(Path(outcome["stage"], staged), target / name)
        self._claims |= dict.fromkeys(outputs, item.name)
        return line

    def _line(self, item: Item, outcome: Outcome) -> Line:
        has_outputs = "output_files" in outcome and "error" not in outcome
        if "error" in outcome or item.reason:
            status = FAILED if "error" in outcome else COPIED
        else:
            status = DONE if has_outputs and not outcome.get("is_copy") else SKIPPED
        return {
            "input": item.name,
            "status": status,
            "error": outcome.get("error"),
            "warnings": outcome.get("warnings", []),
            "seconds": outcome.get("seconds"),
            "finished": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "itk_mld_version": itk_mld.__version__,
            "method": self._request.method,
            "parameters": outcome.get("parameters"),
            "ran": outcome.get("ran"),
            "speckle": outcome.get("speckle"),
            "given": self._request.given,
            "series_seed": self.series_seed,
            "input_folder": str(self._request.origin),
            "input_files": outcome.get("input_files", {}),
            "output_files": outcome["output_files"] if has_outputs else {},
        }

    def tidy(self) -> None:
        """Leave one line an image in the log, and drop those with neither input nor output."""
        for name, line in list(self._log.lines.items()):
            if name not in self._names and not self._standing([line]).keys() - self._claims.keys():
                del self._log.lines[name]
        self._log.rewrite()


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise problem(folder, f"cannot be written ({error.strerror})", "write elsewhere") from None


def _is_elsewhere(line: Line, request: Request) -> bool:
    return os.path.realpath(line["input_folder"]) != os.path.realpath(request.origin)


def _difference(line: Line, request: Request) -> str | None:
    """How an earlier run's parameters differ from those asked for, if they do."""
    old = {"method": line["method"]} | line["given"]
    new = {"method": request.method} | request.given
    for name in (name for name in old | new if name != "weights"):
        if old.get(name) == new.get(name):
            continue
        if name == "mask_image" and name in old and name in new:
            return "another mask_image"
        return f"{name} {old.get(name, 'unset')}, not {new.get(name, 'unset')}"
    if networks.suits(line, request.weights):
        return None
    return f"weights {networks.weights_of(line)}, not {request.weights or 'unset'}"
