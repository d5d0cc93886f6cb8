"""What a batch is asked to do, checked before any work."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from itk_mld.batch import archive
from itk_mld.batch.log import LOG_NAME
from itk_mld.batch.scratch import SCRATCH_NAME
from itk_mld.io.catalogue.names import content_format
from itk_mld.io.errors import MissingFileError, problem
from itk_mld.io.files import PathLike, as_path, read_quietly
from itk_mld.io.job import Job
from itk_mld.io.report import plain
from itk_mld.pipeline.parameters import COMMON, Kind
from itk_mld.solvers.learned.network import RELEASED, open_weights


class Request:
    """The folders, the method and its parameters.

    Attributes:
        source, target: The folders, absolute. An archive's `source` is where it is unpacked.
        origin: What the user knows as the input: `source`, or the archive.
        is_archive: Whether that is a ZIP archive.
        listed: The files that a DICOMDIR lists, if that was given in the place of its folder.
        parameters: For the workers, without `number_of_threads`, which is `threads`.
        given: What decides the result, to compare with an earlier run's. A mask is its checksum.
        weights: The network that is asked for, as a report's `ran` names it.
        masks: The files that parameters name.
        copies_others: Whether what is not denoised is copied.
        page: The review page, if one is asked for.
    """

    def __init__(
        self,
        source: PathLike,
        target: PathLike,
        method: str,
        parameters: Mapping[str, Any],
        compress: bool = False,
        copies_others: bool = False,
        page: Path | None = None,
    ) -> None:
        path = as_path(source, "IN_DIR")
        self.is_archive = path.is_file() and archive.is_archive(path)
        self.listed: list[Path] | None = None
        if self.is_archive:
            archive.members(path)  # Refuses one that is unsafe, before anything is written.
        elif path.exists() and not path.is_dir():
            self.listed, path = _listed(_absolute(path)), path.parent
        self.origin, self.target = _folders(path, as_path(target, "OUT_DIR"))
        self.source, self.compress = self.origin, compress
        self.copies_others, self.page = copies_others, page and _absolute(page)
        if page and page.suffix.lower() not in (".html", ".htm"):
            raise problem(page, "is to be a web page", "end its name in .html")
        job = Job(method, parameters)
        declared = job.denoiser.declarations().parameters
        checked = {
            name: value if declared[name].kind is Kind.IMAGE else declared[name].check(value)
            for name, value in parameters.items()
            if value is not None
        }
        self.method, self.parameters = job.method, plain(job.method, checked)
        self.threads: int | None = self.parameters.pop("number_of_threads", None) or None
        # Only these: to give another parameter its default can overrule a file's header.
        idle = [(parameter.name, declared[parameter.name].default) for parameter in COMMON]
        self.given = {k: v for k, v in sorted(self.parameters.items()) if (k, v) not in idle}
        self.given |= {"compress": True} if compress else {}
        self.weights: str | None = self.given.get("weights")
        if self.weights not in (None, *RELEASED):
            self.weights = self.given["weights"] = open_weights(self.given["weights"]).label
        self.masks: list[Path] = []
        for name, value in self.given.items():
            if name in declared and declared[name].kind is Kind.IMAGE:
                mask = read_quietly(Path(value))
                digest = hashlib.sha256(f"{mask.pixels.shape}{mask.pixels.dtype}".encode())
                digest.update(np.ascontiguousarray(mask.pixels).data)
                self.given[name] = f"sha256:{digest.hexdigest()}"
                self.masks += mask.source.files


def _listed(index: Path) -> list[Path]:
    """The files of a DICOMDIR."""
    if index.is_file() and content_format(index) == "DICOM":
        from itk_mld.io.formats.dicom import directory, series

        if series.read_header(index) is None and series.is_dicomdir(index):
            return directory.listed_files(index)
    raise problem(index, "is not a folder, a ZIP archive or a DICOMDIR", "use itk-mld denoise")


def _folders(source: Path, target: Path) -> tuple[Path, Path]:
    if not source.exists():
        raise MissingFileError(f"{source} does not exist; check the name.")
    if target.exists():
        if not target.is_dir():
            raise problem(target, "is not a folder", "give another OUT_DIR")
        if target.samefile(source):
            raise problem(target, "is IN_DIR, and inputs are never replaced", "give a new folder")
        names = {name for name in os.listdir(target) if name != SCRATCH_NAME}
        if target.resolve().is_relative_to(source.resolve()) and names and LOG_NAME not in names:
            raise problem(target, "lies in IN_DIR and may hold inputs", "give a new folder")
    # Links are kept, because workers may know a shared folder only by that name.
    return _absolute(source), _absolute(target)


def _absolute(path: Path) -> Path:
    return path.resolve() if ".." in path.parts else path.absolute()
