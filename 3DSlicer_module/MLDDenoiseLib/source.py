"""The input as frames, and the requests that denoise them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from MLDDenoiseLib.jobs import SUPPLIED, Request
from MLDDenoiseLib.segments import Region
from MLDDenoiseLib.settings import Settings
from MLDDenoiseLib.volumes import INPUT_CLASSES, browser_of, has_voxels, image_array, in_scene

Box = tuple[slice, ...]  # Along K, J and I.
WHOLE: Box = (slice(None),) * 3
SAME_SPACING = 1e-4  # Tracked frames have their spacing from a rounded matrix.


class Frame(NamedTuple):
    """A volume node, and its index value if it is an item of a sequence."""

    node: Any
    index_value: str = ""


class Source:
    """What the settings ask to denoise. Raises `ValueError` if that cannot be done.

    Attributes:
        browser, sequence: None, unless a whole sequence is denoised.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.volume = volume = settings.volume
        if not hasattr(volume, "GetClassName") or not in_scene(volume):
            raise ValueError("There is no input; choose a volume of the scene.")
        if volume.GetClassName() not in INPUT_CLASSES:
            raise ValueError(
                f"{volume.GetName()} is a {volume.GetClassName()}; choose a scalar or vector "
                "volume, or the one that shows a sequence."
            )
        if supplied := sorted(SUPPLIED & set(settings.given)):
            raise ValueError(f"{supplied[0]} follows from the scene; leave it out.")
        for name, value in settings.given.items():
            if name.endswith("_axis") and value not in (None, 0, 1, 2):
                raise ValueError(f"{name}={value!r} is not an axis; give 0, 1 or 2 for I, J or K.")
        self.browser: Any = browser_of(volume) if settings.whole_sequence else None
        self.sequence: Any = self.browser and self.browser.GetSequenceNode(volume)

    @cached_property
    def frames(self) -> list[Frame]:
        """All frames, in order. Some of a sequence's may be empty."""
        sequence = self.sequence
        if sequence is None:
            return [Frame(self.volume)]
        numbers = range(sequence.GetNumberOfDataNodes())
        return [Frame(sequence.GetNthDataNode(n), sequence.GetNthIndexValue(n)) for n in numbers]

    @property
    def shown(self) -> Frame | None:
        """The frame that the input volume shows now."""
        if self.sequence is None:
            return Frame(self.volume)
        master, selected = (
            self.browser.GetMasterSequenceNode(),
            self.browser.GetSelectedItemNumber(),
        )
        if selected < 0:
            return None
        number = self.sequence.GetItemNumberFromIndexValue(master.GetNthIndexValue(selected), False)
        if number < 0:
            return None
        return Frame(self.sequence.GetNthDataNode(number), self.sequence.GetNthIndexValue(number))

    @cached_property
    def groups(self) -> list[list[Frame]]:
        """Runs of frames on one grid. Each is denoised in one call, with one noise estimate."""
        groups: list[list[Frame]] = []
        for frame in self.frames:
            if not has_voxels(frame.node):
                continue
            if groups and self._alike(groups[-1][0].node, frame.node):
                groups[-1].append(frame)
            else:
                groups.append([frame])
        if not groups:
            raise ValueError(f"{self.volume.GetName()} has no voxels; choose another volume.")
        return groups

    def _alike(self, first: Any, second: Any) -> bool:
        one, other = image_array(first.GetImageData()), image_array(second.GetImageData())
        return (
            (one.shape, one.dtype) == (other.shape, other.dtype)
            and np.allclose(first.GetSpacing(), second.GetSpacing(), rtol=SAME_SPACING, atol=0)
            and not (self.settings.slices_as_time and len(one) > 1)
        )

    @cached_property
    def _region(self) -> Region | None:
        settings = self.settings
        if settings.segmentation is None:
            return None
        return Region(settings.segmentation, settings.segment_id, self.volume, self.browser)

    def request(
        self, frames: Sequence[Frame], box: Box = WHOLE, extra: Mapping[str, Any] | None = None
    ) -> Request:
        """Copy a box of some frames of one group. `extra` overrides the settings' keywords."""
        settings, region = self.settings, self._region
        array = np.stack([image_array(frame.node.GetImageData())[box] for frame in frames])
        mask = None
        if region is not None:
            masks = [region.mask(*frame) for frame in frames]
            moves = any(each is not masks[0] for each in masks)
            mask = np.stack([each[box] for each in (masks if moves else masks[:1])])
        if settings.slices_as_time and array.shape[1] > 1:
            array = array.swapaxes(0, 1)
            mask = None if mask is None else mask.swapaxes(0, 1)
        parameters = {**settings.given, "strength": settings.strength, **(extra or {})}
        return Request(array, frames[0].node.GetSpacing(), mask, settings.method, parameters)

    def requests(self) -> list[Request]:
        """One for each group."""
        requests = [self.request(group) for group in self.groups]
        if not any(each.mask is None or each.mask.any() for each in requests):
            raise ValueError(
                f"The segment covers no voxel of {self.volume.GetName()}; choose another."
            )
        has_time = self.sequence is not None or self.settings.slices_as_time
        if self.settings.given.get("temporal_weight") and not has_time:
            raise ValueError(
                "A temporal weight needs time; denoise a whole sequence, treat the slices as "
                "time, or clear it."
            )
        return requests
