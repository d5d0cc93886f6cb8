"""What the page knows of one image."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, field
from typing import TypedDict

from itk_mld.batch.log import Line, checksums


class Look(TypedDict, total=False):
    """What a worker saw in an input and its output. It is plain data, as an `Outcome` is.

    Attributes:
        pictures: Before, after and removed, as JPEG in base64. Only the first if nothing ran.
        side, size: The longest side that was asked for, and the pictures' width and height.
        gain: By which the picture of what was removed is amplified.
        kind, extent, plane: In words, such as "US cine, uint8", "64 x 48 x 9", "frame 5 of 9".
        measures: The numbers that `look.measure` explains.
        sketch: The input in a few cells, from 0 to 1.
        trouble: Why there are no pictures.
    """

    pictures: list[str]
    side: int
    size: list[int]
    gain: float
    kind: str
    extent: str
    plane: str
    measures: dict[str, float]
    sketch: list[float]
    trouble: str


@dataclass
class Card:
    """An image's line in the log, its look, and how it differs from the rest of the cohort."""

    line: Line
    look: Look = field(default_factory=Look)
    score: float = 0.0
    reasons: list[str] = field(default_factory=list)

    @property
    def key(self) -> str:
        """Equal for cards whose looks are."""
        sums = [checksums(self.line[key]) for key in ("input_files", "output_files")]
        known = json.dumps([self.line["status"], self.line["given"], sums], sort_keys=True)
        return hashlib.sha256(known.encode()).hexdigest()[:32]

    @property
    def taken_for(self) -> str:
        """In words. Earlier releases made no such decision, and their lines have none."""
        if not (speckle := self.line.get("speckle")):
            return "an image of unrecorded kind"
        return f"an image {'with' if speckle['present'] else 'without'} speckle"

    @property
    def grounds(self) -> str:
        """Why it was taken for that, as the end of a sentence."""
        if not (speckle := self.line.get("speckle")):
            return ""
        chance = speckle["probability"]
        odds = "" if chance is None else f" (speckle is {chance:.0%} likely)"
        return f", by the {speckle['source']}{odds}"
