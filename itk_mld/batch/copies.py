"""Copies what a batch does not denoise, byte for byte."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from itk_mld.batch.stamps import stamp
from itk_mld.batch.task import Outcome
from itk_mld.batch.tree import Item
from itk_mld.io.errors import problem
from itk_mld.io.survey.discovery import data_files


def copy(item: Item, root: Path, scratch: Path) -> Outcome:
    """Copy an item and its data files into a new folder in the scratch folder."""
    stage, files = scratch / secrets.token_hex(6), [root / name for name in item.files]
    inputs, outputs = {}, {}
    # A header comes after its data files, so it never points at nothing.
    for path in (*filter(os.path.isfile, sorted(data_files(files))), *files):
        path = Path(os.path.normpath(path))
        if not path.is_relative_to(root):
            cause = f"{files[0]} is not copied, because its data file {path} is outside IN_DIR"
            return Outcome(error=f"{cause}; copy both yourself.", stage=str(stage))
        name = path.relative_to(root).as_posix()
        try:
            inputs[name] = stamp(path)
            (stage / name).parent.mkdir(parents=True, exist_ok=True)
            outputs[name] = stamp(shutil.copyfile(path, stage / name))
        except OSError as error:
            remedy = "check its permissions, and the space in OUT_DIR"
            cause = f"{path} cannot be copied ({error.strerror})"
            return Outcome(error=f"{cause}; {remedy}.", stage=str(stage))
    return Outcome(stage=str(stage), input_files=inputs, output_files=outputs, is_copy=True)


def make_empty_folders(target: Path, names: Iterable[str]) -> None:
    """A data set's layout may ask for a folder, such as nnU-Net's imagesTs, that holds nothing."""
    for folder in (target / name for name in names):
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = f"cannot be made ({error.strerror})"
            raise problem(folder, cause, "mend that, and repeat the command") from None
