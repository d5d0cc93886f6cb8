"""Denoises the voxels that the slice views cut, and shows them in the input's place."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from slicer.i18n import tr as _

from MLDDenoiseLib.engine.cine import Cine, CineTask
from MLDDenoiseLib.engine.jobs import STILL, Engine, Request, Result, Task
from MLDDenoiseLib.engine.slabs import SlabTask, WholeVolume
from MLDDenoiseLib.panel.newest_frame import Accept, Change, Follower, State
from MLDDenoiseLib.scene.output import result_of, standing_for
from MLDDenoiseLib.scene.settings import Settings
from MLDDenoiseLib.scene.slice_views import Bounds, StandIn, cut_bounds, views_showing
from MLDDenoiseLib.scene.source import Frame, Source
from MLDDenoiseLib.scene.volumes import (
    Node,
    copy_place,
    first_index,
    has_voxels,
    hidden_volume,
    image_array,
    in_scene,
    make_image,
    output_class,
    remove_volume,
)
from MLDDenoiseLib.scene.window_level import copy_look

# Voxels that are denoised on each side of those shown. The noise is measured in this slab: on a
# simulated volume, 6 left up to half of Apply's change unmatched, and 12 a sixth.
MARGIN = 12
# The network works on a grid of 16 voxels and needs planes of 24, so its slabs begin on that grid
# and are at least two cells thick.
NETWORK_GRID, NETWORK_SLAB = 16, 32
MASKED_REACH = 8  # The most neighbours on each side for which a segment is resampled.
MOST_VIEWS = 3  # For which the survey of a cine is kept.
WHOLE_FROM = 0.5  # Slabs that hold this share of a volume save too little to be inexact.


class Preview:
    """Follows the settings, the views and the input's voxels for as long as `poll` is called.

    The library gets the same keywords as from Apply. A frame of a cine also gets Apply's estimate
    and neighbours. Of a large volume only slabs are denoised, by what is chosen for all of it.

    Attributes:
        node: A hidden copy of the input in which the visible parts are denoised, or None.
        changes: Those parts.
    """

    def __init__(self) -> None:
        self.follower = Follower()
        self.node: Node = None
        self.changes: list[Change] = []
        self._problem = ""
        self._stand_in = StandIn()
        self._volume: Node = None
        self._copied: object = None  # The content of which `node` is a copy.
        self._cines: dict[Bounds, Cine] = {}  # Each keeps its survey while the frames play.
        self._group: list[Frame] = []
        self._surveyed: object = None
        self._whole: tuple[object, WholeVolume] | None = None

    @property
    def status(self) -> str:
        """How things stand, for the user."""
        at_rest = _("Preview of the visible slices. Apply denoises everything.")
        return self._problem or self.follower.status(at_rest)

    def poll(self, engine: Engine, settings: Settings, original: bool, seconds: float) -> None:
        """Take a step: collect a job, start the next, and update the views.

        `original` uncovers the input. A running job is waited for, at most `seconds`.
        """
        if settings.volume is not self._volume or (self.node and not in_scene(self.node)):
            self.close()
            self._volume = settings.volume
        try:
            source = _source(settings)
            frame = source.shown
            if frame is None or not has_voxels(frame.node):
                raise ValueError(_("{name} shows no voxels.").format(name=source.volume.GetName()))
            replaced = standing_for(settings, self.node)
            boxes = _visible_boxes(source, replaced)
        except (ValueError, RuntimeError) as error:
            self._problem = str(error)
            self.close()
            return
        self._problem = ""
        wanted = State((engine, source.setup), (source.content_of(frame), _age(source)), boxes)
        self.follower.poll(engine, wanted, lambda: self._prepare(source, frame, boxes), seconds)
        if self.follower.problem:
            self._drop_node()
        if self.node is not None and _same_grid(self.node, frame.node):
            copy_place(source.volume, self.node)  # A late frame stays on a moving probe's plane.
        covered = self.node is not None and not original
        if covered or original:
            self._stand_in.show(replaced, self.node if covered else source.volume)
        else:
            self._stand_in.restore()

    def _prepare(
        self, source: Source, frame: Frame, boxes: list[Bounds]
    ) -> tuple[list[Task], Accept]:
        voxels = image_array(frame.node.GetImageData())
        sizes = voxels.shape[:3]
        wide = [_widen(box, sizes, source) for box in boxes]
        tasks = [self._task(source, frame, box) for box in wide]
        before = [voxels[_slices(box)].copy() for box in boxes]

        def accept(results: list[Result]) -> None:
            if source.volume is not self._volume or not has_voxels(source.volume):
                return
            if source.volume.GetImageData().GetDimensions()[::-1] != sizes:
                return
            changes = []
            for box, outer, old, result in zip(boxes, wide, before, results, strict=True):
                after = result.array.reshape(*(stop - start for start, stop in outer), -1)
                inner = [(a - c, b - c) for (a, b), (c, _) in zip(box, outer, strict=True)]
                changes.append(Change(_slices(box), old, after[_slices(tuple(inner))]))
            self._fill(source, changes)

        return tasks, accept

    def _task(self, source: Source, frame: Frame, box: Bounds) -> Task:
        task: Request | CineTask
        if source.has_time:
            task = self._part_of_cine(source, frame, box)
        else:
            task = self.follower.stream(source.request([frame], _slices(box)), STILL, box)
        sizes = frame.node.GetImageData().GetDimensions()[::-1]
        if source.slices_are_time or box == tuple((0, size) for size in sizes):
            return task
        key = Source(replace(source.settings, strength=1.0)).setup, _age(source)
        if self._whole is None or self._whole[0] != key:
            self._whole = key, WholeVolume(source.request([frame]))
        return SlabTask(self._whole[1], task)

    def _part_of_cine(self, source: Source, frame: Frame, box: Bounds) -> CineTask:
        if self._surveyed != _age(source) or frame not in self._group:
            self._group = next(group for group in source.groups if frame in group)
            self._cines, self._surveyed = {}, _age(source)
        group = self._group
        wanted = range(at := group.index(frame), at + 1)
        depth = frame.node.GetImageData().GetDimensions()[2]
        if source.slices_are_time and depth > 1:
            wanted, box = range(*box[0]), ((0, depth), *box[1:])
        cine = self._cines.pop(box, None) or source.cine(group, _slices(box))
        self._cines = dict([*self._cines.items(), (box, cine)][-MOST_VIEWS:])
        near = range(max(wanted.start - MASKED_REACH, 0), wanted.stop + MASKED_REACH)
        times = {*cine.times, *(time for time in near if time < len(cine.frames))}
        return CineTask(cine, source.how(frame), source.masks(group, times, _slices(box)), wanted)

    def _fill(self, source: Source, changes: list[Change]) -> None:
        volume, dtype = source.volume, changes[0].after.dtype
        if self.node is None:
            self.node = hidden_volume(output_class(volume), _("Denoising preview"))
            self.node.SetVoxelVectorType(volume.GetVoxelVectorType())
            copy_look(self._stand_in_for(source), self.node)
        image = volume.GetImageData()
        original, content = image_array(image), (image, image.GetMTime(), dtype)
        with np.errstate(invalid="ignore"):  # NaN has no integer, where that type is asked for.
            if content != self._copied:
                copy = make_image(original.astype(dtype, copy=False), first_index(image))
            else:  # A large volume is not copied for each step of a drag.
                copy = self.node.GetImageData()
                for change in self.changes:
                    image_array(copy)[change.box] = original[change.box]
        for change in changes:
            image_array(copy)[change.box] = change.after
        self._copied, self.changes = content, changes
        copy.GetPointData().GetScalars().Modified()
        copy.Modified()
        self.node.SetAndObserveImageData(copy)

    @staticmethod
    def _stand_in_for(source: Source) -> Node:
        """The volume whose look the preview begins with: the one that the user sees."""
        result = result_of(source.settings)
        return result if result and not views_showing([source.volume]) else source.volume

    def uncover(self) -> None:
        """Give the views back until the next `poll`."""
        self._stand_in.restore()

    def _drop_node(self) -> None:
        self.uncover()
        remove_volume(self.node)
        self.node, self._copied, self.changes = None, None, []

    def close(self) -> None:
        """Leave the scene as it was before the first `poll`."""
        self.follower.pause()
        self.follower = Follower()
        self._cines, self._group, self._surveyed, self._whole = {}, [], None, None
        self._drop_node()


def _source(settings: Settings) -> Source:
    """The whole sequence, unless its proxy shows something else, such as a live image."""
    source = Source(settings)
    if source.sequence is None:
        return source
    frame = source.shown
    is_played = (
        frame is not None
        and not source.browser.GetRecordingActive()
        and has_voxels(frame.node)
        and has_voxels(source.volume)
        and np.array_equal(
            image_array(frame.node.GetImageData()),
            image_array(source.volume.GetImageData()),
            equal_nan=True,
        )
    )
    return source if is_played else Source(replace(settings, whole_sequence=False))


def _age(source: Source) -> object:
    """A value that changes with any frame of the input."""
    holder = source.sequence or source.volume.GetImageData()
    return holder, holder.GetMTime(), source.slices_are_time


def _visible_boxes(source: Source, shown_as: list[Node]) -> list[Bounds]:
    views = views_showing(shown_as)
    if not views:
        raise ValueError(_("No slice view shows the input; show it, or press Side by side."))
    sizes = source.volume.GetImageData().GetDimensions()[::-1]
    whole = [tuple((0, size) for size in sizes)]
    if min(sizes) == 1:
        return whole
    boxes = _outermost([box for view in views if (box := cut_bounds(view, source.volume))])
    if not boxes:
        raise ValueError(_("No slice view cuts the input; move one onto it."))
    slabs = [_widen(box, sizes, source) for box in boxes]
    voxels = sum(math.prod(stop - start for start, stop in slab) for slab in slabs)
    return whole if voxels >= WHOLE_FROM * math.prod(sizes) else boxes


def _same_grid(first: Node, second: Node) -> bool:
    return bool(first.GetImageData().GetExtent() == second.GetImageData().GetExtent())


def _slices(box: Bounds) -> tuple[slice, ...]:
    return tuple(slice(*ends) for ends in box)


def _contains(outer: Bounds, inner: Bounds) -> bool:
    return all(a <= c and d <= b for (a, b), (c, d) in zip(outer, inner, strict=True))


def _outermost(boxes: list[Bounds]) -> list[Bounds]:
    boxes = list(dict.fromkeys(boxes))
    return [box for box in boxes if not any(b != box and _contains(b, box) for b in boxes)]


def _widen(box: Bounds, sizes: tuple[int, ...], source: Source) -> Bounds:
    given, margins = source.settings.given, [MARGIN] * 3
    if source.slices_are_time:
        return (box[0], *((0, size) for size in sizes[1:]))
    if given.get("polar"):  # Rays run through the whole frame.
        margins = list(sizes) if min(sizes[1:]) == 1 else [margins[0], *sizes[1:]]
    # Such an axis wraps around, or has a profile along its whole length.
    for name, axis in given.items():
        if name in ("periodic_axis", "depth_axis") and axis is not None:
            margins[2 - axis] = sizes[2 - axis]
    wide = tuple(
        (max(start - margin, 0), min(stop + margin, size))
        for (start, stop), margin, size in zip(box, margins, sizes, strict=True)
    )
    return tuple(map(_for_network, wide, sizes)) if source.gets_network else wide


def _for_network(ends: tuple[int, int], size: int) -> tuple[int, int]:
    start = max(min(ends[0], size - NETWORK_SLAB), 0) // NETWORK_GRID * NETWORK_GRID
    stop = max(math.ceil(ends[1] / NETWORK_GRID) * NETWORK_GRID, start + NETWORK_SLAB)
    return start, min(stop, size)
