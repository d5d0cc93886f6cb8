"""The input as frames, and the requests that denoise them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from slicer.i18n import tr as _

from MLDDenoiseLib.engine.cine import Cine
from MLDDenoiseLib.engine.find_library import load_library
from MLDDenoiseLib.engine.jobs import SUPPLIED, Request
from MLDDenoiseLib.scene.acquisition import Stated, stated_of
from MLDDenoiseLib.scene.segments import Region, segment_stamp
from MLDDenoiseLib.scene.settings import KINDS, Settings
from MLDDenoiseLib.scene.volumes import (
    INPUT_CLASSES,
    Node,
    browser_of,
    browser_with_frames,
    has_voxels,
    ijk_to_ras,
    image_array,
    in_scene,
)

Box = tuple[slice, ...]  # Along K, J and I.
WHOLE: Box = (slice(None),) * 3
SAME_SPACING = 1e-4  # Tracked frames have their spacing from a rounded matrix.
# Whoever sets one of these has a noise model in mind, so the modality's does not apply.
NAME_A_MODEL = {
    "noise_model",
    "preset",
    "gamma",
    "nu",
    "delta",
    "log_delta",
    "looks",
    "log_compressed",
}


def _gives_energy(given: Mapping[str, Any]) -> bool:
    """MLD's own rule. Its module needs none of the packages that the module installs."""
    from itk_mld.filters.mld.choice import gives_energy

    return gives_energy(given)


def checked(name: str, value: Any) -> Any:
    """A value of a parameter that all filters have, as they take it. Raises as they do."""
    load_library()
    from itk_mld.pipeline.parameters import COMMON

    return next(each for each in COMMON if each.name == name).check(value)


class Frame(NamedTuple):
    """A volume node, and its index value if it is an item of a sequence."""

    node: Node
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
            raise ValueError(_("There is no input; choose a volume of the scene."))
        if volume.GetClassName() not in INPUT_CLASSES:
            raise ValueError(
                _(
                    "{name} is a {kind}; choose a scalar or vector volume, or the one that shows "
                    "a sequence."
                ).format(name=volume.GetName(), kind=volume.GetClassName())
            )
        if settings.kind not in KINDS:
            known = ", ".join(filter(None, KINDS))
            raise ValueError(f"kind={settings.kind!r} is not known; give one of {known}.")
        if supplied := sorted(SUPPLIED & set(settings.given)):
            raise ValueError(f"{supplied[0]} follows from the scene; leave it out.")
        if settings.kind and settings.given.get("modality"):
            raise ValueError(f"kind={settings.kind!r} names a modality too; leave one of them out.")
        for name, value in settings.given.items():
            if name.endswith("_axis") and value not in (None, 0, 1, 2):
                text = _("{name}={value} is not an axis; give 0, 1 or 2 for I, J or K.")
                raise ValueError(text.format(name=name, value=repr(value)))
        self.browser: Node = browser_with_frames(volume) if settings.whole_sequence else None
        self.sequence: Node = self.browser and self.browser.GetSequenceNode(volume)

    @cached_property
    def stated(self) -> Stated:
        """What the volume's header says."""
        return stated_of(self.volume)

    @property
    def slices_are_time(self) -> bool:
        """As the user says, or else the header."""
        settings = self.settings
        return settings.slices_as_time or (
            not settings.slices_as_depth and self.stated.slices_are_time
        )

    @property
    def has_time(self) -> bool:
        """Whether frames in time are denoised together."""
        return self.sequence is not None or self.slices_are_time

    @property
    def modality(self) -> str:
        """As a script gives it, or by the kind that the user chose, or else the header's."""
        if (given := self.settings.given.get("modality")) is not None:
            return str(checked("modality", given))
        return KINDS[self.settings.kind] or self.stated.modality

    @property
    def has_speckle(self) -> bool | None:
        """By the modality. None if that leaves it to the pixels."""
        load_library()
        from itk_mld.images.modalities import WITH_SPECKLE, WITHOUT_SPECKLE

        is_known = self.modality in WITH_SPECKLE | WITHOUT_SPECKLE
        return self.modality in WITH_SPECKLE if is_known else None

    def noise_model_for(self, given: Mapping[str, Any]) -> str | None:
        """MLD's noise model for this modality, unless `given` or the default decides it."""
        if self.settings.method not in ("auto", "mld") or NAME_A_MODEL & given.keys():
            return None
        if not self.modality or not has_voxels(self.volume):
            return None
        load_library()
        from itk_mld.images.modalities import default_noise_model

        return default_noise_model(self.modality, image_array(self.volume.GetImageData()))

    @property
    def gets_network(self) -> bool:
        """Whether the trained network may denoise this."""
        settings = self.settings
        if settings.method in ("auto", "mld"):
            return settings.given.get("regularizer") in (None, "learned")
        return settings.method == "learned"

    @property
    def setup(self) -> object:
        """A value that changes with all that decides a result, the voxels aside."""
        settings = self.settings
        moves = settings.segmentation is not None and browser_of(settings.segmentation) is not None
        region = None if moves else segment_stamp(settings.segmentation, settings.segment_id)
        return replace(settings, output=None), region

    def content_of(self, frame: Frame) -> object:
        """A value that changes with a frame's voxels, and with their place within a segment."""
        settings, parent = self.settings, self.volume.GetParentTransformNode()
        place: object = frame.node.GetSpacing()
        if settings.segmentation is not None:
            place = (
                ijk_to_ras(frame.node).tobytes(),
                parent and parent.GetTransformToWorldMTime(),
                segment_stamp(settings.segmentation, settings.segment_id),
            )
        return frame, frame.node.GetImageData().GetMTime(), place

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
            text = _("{name} has no voxels; choose another volume.")
            raise ValueError(text.format(name=self.volume.GetName()))
        return groups

    def _alike(self, first: Node, second: Node) -> bool:
        one, other = image_array(first.GetImageData()), image_array(second.GetImageData())
        return (
            (one.shape, one.dtype) == (other.shape, other.dtype)
            and np.allclose(first.GetSpacing(), second.GetSpacing(), rtol=SAME_SPACING, atol=0)
            and not (self.slices_are_time and len(one) > 1)
        )

    @cached_property
    def _region(self) -> Region | None:
        settings = self.settings
        if settings.segmentation is None:
            return None
        return Region(settings.segmentation, settings.segment_id, self.volume, self.browser)

    def in_time(self, arrays: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
        """The arrays of a group's nodes as frames in time. Nothing is copied."""
        if not self.slices_are_time:
            return list(arrays)
        return [array[k : k + 1] for array in arrays for k in range(len(array))]

    def cine(self, group: Sequence[Frame], box: Box = WHOLE) -> Cine:
        """A box of the frames of one group."""
        load_library()
        return Cine(self.in_time([image_array(each.node.GetImageData())[box] for each in group]))

    def masks(
        self, group: Sequence[Frame], times: Iterable[int], box: Box = WHOLE
    ) -> dict[int, NDArray[Any]] | None:
        """The masks of some frames of that cine, by their time. None without a segment."""
        if (region := self._region) is None:
            return None
        if len(group) > 1:
            return {time: region.mask(*group[time])[box] for time in times}
        masks = self.in_time([region.mask(*group[0])[box]])
        return {time: masks[time] for time in times}

    def how(self, frame: Frame) -> Request:
        """A request for the group of this frame, without voxels and mask."""
        settings = self.settings
        parameters = {**settings.given, "strength": settings.strength}
        parameters.pop("modality", None)
        spacing = frame.node.GetSpacing()
        if spacing[:2] == (1.0, 1.0) and self.stated.spacing:  # The reader left it unset.
            spacing = (*self.stated.spacing, spacing[2])
        # Once a weight or the like is given, the library no longer goes by the modality.
        if (model := self.noise_model_for(settings.given)) and _gives_energy(settings.given):
            parameters["noise_model"] = model
        envelope = settings.kind == "envelope"
        return Request(
            np.empty(0), spacing, None, settings.method, parameters, self.modality, envelope
        )

    def request(self, group: Sequence[Frame], box: Box = WHOLE) -> Request:
        """A request with a copy of a box of the frames of one group."""
        frames = self.cine(group, box).frames
        masks = self.masks(group, range(len(frames)), box)
        mask = None if masks is None else np.stack(list(masks.values()))
        return replace(self.how(group[0]), array=np.stack(frames), mask=mask)

    def check_region_and_time(self) -> None:
        """Raise `ValueError` if Apply would have nothing to do, or lacks the time that it needs."""
        frames = [frame for group in self.groups for frame in group]
        if self._region and not any(self._region.mask(*frame).any() for frame in frames):
            text = _("The segment covers no voxel of {name}; choose another.")
            raise ValueError(text.format(name=self.volume.GetName()))
        if self.settings.given.get("temporal_weight") and not self.has_time:
            raise ValueError(
                _(
                    "A temporal weight needs time; denoise a whole sequence, treat the slices as "
                    "time, or clear it."
                )
            )
