"""The label maps that only their place in a tree gives away."""

from __future__ import annotations

import re
from pathlib import PurePosixPath

from itk_mld.io.image_file import ImageFile
from itk_mld.io.survey.label_maps import NAMED

LABEL_MAP = "a label map"
# As nnU-Net and the Medical Segmentation Decathlon name the folders.
LABEL_FOLDER = re.compile(r"labels(Tr|Ts|Val)")


def content_by_folder(name: str) -> str:
    """`LABEL_MAP` if the path lies in a folder that holds nothing else by convention."""
    return LABEL_MAP * any(map(LABEL_FOLDER.fullmatch, PurePosixPath(name).parts))


def content_if_blank(name: str, image: ImageFile) -> str:
    """`LABEL_MAP` for a case with nothing to outline, whose pixels cannot tell what it is."""
    return LABEL_MAP * bool(NAMED.search(name) and image.pixels.min() == image.pixels.max())
