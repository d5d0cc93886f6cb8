"""Finds the images under a folder."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from itk_mld.batch.log import LOG_NAME
from itk_mld.batch.request import Request
from itk_mld.io.survey.discovery import data_files, group_images, why_no_image


@dataclass(frozen=True)
class Item:
    """One image, or another file to copy. Paths start at the tree's root, and have forward slashes.

    Attributes:
        name: The file; for a series its folder, or its first slice if the folder has more images.
        files: The file, or the slices. Outputs have the same paths.
        size: The bytes of those and their data files.
        error: Why it cannot be tried, if that is known already.
        reason: Why it is no image, if it is none.
    """

    name: str
    files: tuple[str, ...]
    size: int = 0
    error: str | None = None
    reason: str = ""


@dataclass
class Tree:
    """What lies under a folder.

    Attributes:
        items: The images, and the other files if they are to be copied.
        files: The real path of every file, image or not.
        others: The paths of those that are no part of an item, by the reason.
        empty_folders: Their paths.
        notes: Sentences on the folders that were left out.
    """

    items: list[Item] = field(default_factory=list)
    files: set[str] = field(default_factory=set)
    others: dict[str, list[str]] = field(default_factory=dict)
    empty_folders: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def scan(request: Request) -> Tree:
    """Look through the input, but for the output folder and the masks."""
    tree, root = Tree(), request.source
    if request.listed is None:
        folders = list(_walk(root, root, (), os.path.realpath(request.target), tree))
    else:
        folders = _by_folder(root, request.listed, tree)
    data = {path: data_files([path]) for files in folders for path in files if os.path.isfile(path)}
    parts = {os.path.realpath(path) for paths in data.values() for path in paths}
    masks = set(map(os.path.realpath, request.masks))
    unwanted = parts | masks
    for files in folders:
        real = {path: os.path.realpath(path) for path in files}
        tree.files.update(real.values())
        visible = (path for path in files if not path.name.startswith("."))
        groups = group_images(path for path in visible if real[path] not in unwanted)
        for path in sorted(set(files).difference(*groups)):
            if real[path] not in parts:
                _add_other(path, "the mask" if real[path] in masks else None, request, tree)
        for group in groups:
            names = tuple(path.relative_to(root).as_posix() for path in group)
            is_folder = len(groups) == 1 and len(group) > 1
            name = Path(names[0]).parent.as_posix() if is_folder else names[0]
            own = data.get(group[0], set())
            size = sum(map(os.path.getsize, filter(os.path.isfile, [*group, *own])))
            error = None
            if request.is_archive and not all(
                p.resolve().is_relative_to(root.resolve()) for p in own
            ):
                error = f"{group[0]} names a data file outside the archive; put that inside."
            tree.items.append(Item(name, names, size, error))
    tree.files |= unwanted | {os.path.realpath(request.origin)}
    return tree


def _add_other(path: Path, reason: str | None, request: Request, tree: Tree) -> None:
    """List a file that is no image, to be copied or passed over."""
    name = path.relative_to(request.source).as_posix()
    is_copied = request.copies_others and os.path.isfile(path)
    if name == LOG_NAME:
        reason, is_copied = "the log of another batch", False
    elif request.page and os.path.realpath(path) == os.path.realpath(request.page):
        reason, is_copied = "the review page", False
    elif is_copied and path.name.upper() == "DICOMDIR":
        reason, is_copied = "an index of the inputs' UIDs, which the outputs do not have", False
    reason = reason or why_no_image(path)
    if is_copied:
        tree.items.append(Item(name, (name,), reason=reason))
    else:
        tree.others.setdefault(reason, []).append(name)


def _by_folder(root: Path, listed: list[Path], tree: Tree) -> list[list[Path]]:
    """The files of a DICOMDIR in each folder. One that is missing fails."""
    folders: dict[Path, list[Path]] = {}
    for path in sorted(listed):
        if path.is_file():
            folders.setdefault(path.parent, []).append(path)
        else:
            cause = f"{path} is listed in the DICOMDIR but missing; copy the whole disc."
            tree.items.append(Item(path.relative_to(root).as_posix(), (), error=cause))
    tree.notes.append("The outputs get no DICOMDIR; open their folder instead.")
    return list(folders.values())


def _walk(
    root: Path, folder: Path, above: tuple[str, ...], output: str, tree: Tree
) -> Iterator[list[Path]]:
    """The files of each folder. Links are followed, unless they lead in a circle."""
    real = os.path.realpath(folder)
    if real == output or any(Path(parent).is_relative_to(real) for parent in above):
        return
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        cause = f"{folder} cannot be opened ({error.strerror}); check its permissions."
        tree.items.append(Item(folder.relative_to(root).as_posix(), (), error=cause))
        return
    if above and folder / LOG_NAME in entries:
        tree.notes.append(f"{folder} holds the outputs of another batch, and is left out.")
        return
    if not entries:
        tree.empty_folders.append(folder.relative_to(root).as_posix())
    yield [path for path in entries if not os.path.isdir(path)]
    for path in filter(os.path.isdir, entries):
        if path.name.startswith("."):
            tree.others.setdefault("hidden", []).append(f"{path.relative_to(root).as_posix()}/")
        else:
            yield from _walk(root, path, (*above, real), output, tree)
