"""Makes outputs appear whole or not at all, and never in the place of an input."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path
from types import TracebackType

from itk_mld.io.catalogue.names import PICTURES, content_format, named_format
from itk_mld.io.errors import ExistingFileError, MissingFileError, brief, problem


class Staging:
    """Outputs are written in hidden folders beside their places, and moved there together.

    They are moved when the `with` block ends without an error.
    """

    def __init__(self, overwrite: bool) -> None:
        self._overwrite = overwrite
        self._inputs: list[Path] = []
        self._pictures: set[str] = set()
        self._folders: dict[Path, Path] = {}
        self._refusal: OSError | None = None  # It has its final words already.

    def protect(self, inputs: Iterable[Path]) -> None:
        """Name files that must not be replaced, whatever `overwrite` says."""
        self._inputs += inputs
        for target in self._folders:
            self._check(target)

    def reserve(self, target: Path, like: Path | None = None) -> Path:
        """Check early that `target` can be written, and return where to write it meanwhile.

        A folder may be replaced if it holds only DICOM files, or only pictures with the names of
        those in the folder `like`, which is the source.
        """
        if like is not None and like.is_dir():
            pictures = (file for file in like.iterdir() if named_format(file) in PICTURES)
            self._pictures.update(file.name for file in pictures)
        if target.name in ("", ".."):
            raise problem(target, "is no name for an output", "name a new file or folder")
        if not target.parent.is_dir():
            raise MissingFileError(f"{target} is in a folder that does not exist; create it first.")
        if any(target.resolve() == other.resolve() for other in self._folders):
            raise problem(target, "is named for two outputs", "give each its own name")
        self._check(target)
        # Not mkdtemp: on Windows, files would take its private permissions with them.
        self._folders[target] = folder = target.parent / f".itk-mld-{secrets.token_hex(6)}"
        try:
            (folder / "new").mkdir(parents=True)
        except OSError as error:
            self._refusal = _write_error(target, error)
            raise self._refusal from None
        return folder / "new" / target.name

    def reserve_file(self, target: Path) -> Path:
        """`reserve`, for an output that cannot be a folder."""
        if target.is_dir():
            raise problem(target, "is a folder", "give a file's name")
        return self.reserve(target)

    def _check(self, target: Path) -> None:
        if not os.path.lexists(target):
            return
        entries = list(target.iterdir()) if target.is_dir() else [target]
        inputs = {_identity(path) for path in self._inputs} - {None}
        if any(_identity(path) in inputs for path in (target, *entries)):
            raise problem(target, "is the input, which is never replaced", "give another name")
        if target.is_dir():
            others = (path for path in entries if path.name not in self._pictures)
            if not all(map(Path.is_file, entries)) or any(
                content_format(p) != "DICOM" for p in others
            ):
                raise ExistingFileError(
                    f"{target} is a folder with other things in it; name a new folder or a file."
                )
        elif target.exists() and not target.is_file():
            raise problem(target, "is not an ordinary file", "give another name")
        if entries and not self._overwrite:
            raise ExistingFileError(
                f"{target} exists; give --overwrite (in Python, overwrite=True) to replace it."
            )

    def __enter__(self) -> Staging:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self._commit()
        except OSError as failure:
            error = failure
            if isinstance(failure, ValueError):
                raise
        finally:
            for folder in self._folders.values():
                shutil.rmtree(folder, ignore_errors=True)
        is_worded = isinstance(error, ValueError) or error is self._refusal
        if isinstance(error, OSError) and not is_worded and self._folders:
            named = (t for t, folder in self._folders.items() if folder.name in str(error.filename))
            raise _write_error(next(named, next(iter(self._folders))), error) from None

    def _commit(self) -> None:
        moves: list[tuple[Path, Path, Path]] = []
        for target, folder in self._folders.items():
            # A header comes after its data files, so it never points at nothing.
            for new in sorted((folder / "new").iterdir(), key=lambda p: p.name == target.name):
                place = target.with_name(new.name)
                self._check(place)
                if place.is_dir() and not new.is_dir():
                    raise problem(place, "is a folder", "give a file's name")
                for file in new.iterdir() if new.is_dir() else [new]:
                    with file.open("r+b") as stream:
                        os.fsync(stream.fileno())  # Some disks report only now that they are full.
                moves.append((new, place, folder / f"old-{len(moves)}"))
        if len(moves) == 1 and moves[0][0].is_file():
            os.replace(*moves[0][:2])
            return
        try:
            for new, place, old in moves:
                if os.path.lexists(place):
                    os.replace(place, old)
                os.replace(new, place)
        except BaseException:
            for new, place, old in moves[::-1]:
                if not new.exists():
                    os.replace(place, new)
                if os.path.lexists(old):
                    os.replace(old, place)
            raise


def _identity(path: Path) -> object:
    """What two names of one file have in common."""
    if not path.exists():
        return None
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _write_error(target: Path, error: OSError) -> OSError:
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, None)
    remedy = "free some space, or write elsewhere" if is_full else "write elsewhere"
    failure = type(error)(
        f"{target} cannot be written ({error.strerror or brief(error)}); {remedy}."
    )
    failure.errno = error.errno
    return failure
