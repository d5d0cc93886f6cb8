"""Denoises the voxels that the slice views cut, and lays them over the input."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import slicer

from MLDDenoiseLib.jobs import Engine, Job, Result, explain
from MLDDenoiseLib.segments import segment_stamp
from MLDDenoiseLib.settings import Settings
from MLDDenoiseLib.source import Frame, Source
from MLDDenoiseLib.views import Bounds, Layers, cut_bounds, visible_views
from MLDDenoiseLib.volumes import (
    copy_appearance,
    first_index,
    has_voxels,
    ijk_to_ras,
    in_scene,
    make_image,
    output_class,
)

MARGIN = 6  # Voxels, or coupled frames, that are denoised on each side of those shown.
PATIENCE = 0.5  # Seconds for which an outdated job may go on, so that a drag shows steps.

# These keep the result's brightness, so a run at strength 0 cannot tell them.
FOLLOW_RESULT = ("delta", "log_delta")


class Preview:
    """Follows the settings and the views for as long as `poll` is called.

    The noise is estimated once from the whole input, as Apply does it, and those values
    are used for each box. The volumes that it shows are hidden and never saved.

    Attributes:
        resolved: The values in force in the last preview.
        problem: Why there is no preview, or "".
    """

    def __init__(self) -> None:
        self.resolved: Mapping[str, Any] = {}
        self.problem = ""
        self._layers = Layers()
        self._job: Job | None = None
        self._job_key: object = None
        self._accept: Callable[[list[Result]], None] = lambda results: None
        self._estimate: tuple[object, Mapping[str, Any]] = (None, {})
        self._done: object = None
        self._content: object = None
        self._look: object = None
        self._nodes: list[Any] = []
        self._boxes: list[Bounds] = []  # What the first nodes hold.

    @property
    def busy(self) -> bool:
        """Whether a job is under way."""
        return self._job is not None

    @property
    def status(self) -> str:
        """How things stand, for the user."""
        if self.busy and not self._boxes:
            return "Preparing the preview."
        return self.problem or "Preview of the visible slices. Apply denoises everything."

    def poll(self, engine: Engine, settings: Settings, original: bool, seconds: float) -> None:
        """Take a step: collect a job, start the next, and update the views.

        `original` uncovers the input. A running job is waited for, at most `seconds`.
        """
        try:
            source = Source(settings)
            frame = source.shown
            if frame is None or not has_voxels(frame.node):
                raise ValueError(f"{source.volume.GetName()} shows no voxels.")
            cuts = {layers: cut_bounds(view, source.volume) for view, layers in visible_views()}
            if not any(cuts.values()):
                raise ValueError("No slice view cuts the input; move one onto it.")
        except ValueError as error:
            self.problem, self._done = str(error), None
            self.pause()
            self._layers.restore()
            return
        content = (frame, frame.node.GetImageData().GetMTime(), ijk_to_ras(frame.node).tobytes())
        if content != self._content:
            self._content, self._boxes, self._done = content, [], None
        boxes = _outermost([box for box in cuts.values() if box])
        self._advance(engine, source, frame, boxes, seconds)
        self._match(source.volume)
        for layers, cut in cuts.items():
            held = zip(self._nodes, self._boxes, strict=False)
            node = next((node for node, box in held if cut and _contains(box, cut)), None)
            self._layers.show(layers, source.volume, None if original else node)

    def _match(self, volume: Any) -> None:
        display = volume.GetDisplayNode()
        look = (display and display.GetMTime(), volume.GetTransformNodeID())
        if look != self._look:
            self._look = look
            for node in filter(in_scene, self._nodes[: len(self._boxes)]):
                copy_appearance(volume, node)

    def _advance(
        self, engine: Engine, source: Source, frame: Frame, boxes: list[Bounds], seconds: float
    ) -> None:
        settings, parent = source.settings, source.volume.GetParentTransformNode()
        noise = (
            engine,
            replace(settings, strength=0.0, output=None),
            (source.sequence or frame.node.GetImageData()).GetMTime(),
            frame.node.GetImageData().GetDimensions(),
            [f"{step:.3g}" for step in frame.node.GetSpacing()],
            settings.slices_as_time and frame.index_value,
            segment_stamp(settings.segmentation, settings.segment_id),
            settings.segmentation and parent and parent.GetTransformToWorldMTime(),
        )
        picture = (noise, self._content, settings.strength, boxes)
        try:
            if (job := self._job) is not None:
                if job.wait(seconds):
                    self._job = None
                    self._accept(job.results())
                elif self._job_key in (noise, picture) or time.monotonic() - job.started < PATIENCE:
                    return
                self.pause()
            if self._done != picture:
                self._start(engine, source, frame, boxes, noise, picture)
        except Exception as error:
            if self._job_key in (noise, picture):  # Else the settings have moved on.
                self.problem, self._boxes, self._done = explain(error), [], picture

    def _start(
        self,
        engine: Engine,
        source: Source,
        frame: Frame,
        boxes: list[Bounds],
        noise: object,
        picture: object,
    ) -> None:
        self._job_key = picture
        group = next(group for group in source.groups if frame in group)
        image = frame.node.GetImageData()
        sizes, first, content = image.GetDimensions()[::-1], first_index(image), self._content
        known = self._estimate[1] if self._estimate[0] == noise else source.settings.given
        wide = [_widen(box, sizes, source.settings.slices_as_time, known) for box in boxes]
        is_all = len(group) == 1 and wide == [tuple((0, size) for size in sizes)]
        if not is_all and self._estimate[0] != noise:

            def keep(results: list[Result]) -> None:
                found = results[0].resolved
                self._estimate = noise, {k: found[k] for k in found if k not in FOLLOW_RESULT}

            self._job = Job(engine, [source.request(group, extra={"strength": 0.0})])
            self._job_key, self._accept = noise, keep
            return
        reach = MARGIN if source.settings.given.get("temporal_weight") else 0
        at = group.index(frame)
        frames = group[max(at - reach, 0) : at + reach + 1]

        def show(results: list[Result]) -> None:
            if content != self._content:
                return
            for number, (box, outer, result) in enumerate(zip(boxes, wide, results, strict=True)):
                shape = [stop - start for start, stop in outer]
                array = result.array.reshape(len(frames), *shape, -1)[frames.index(frame)]
                inner = [slice(a - c, b - c) for (a, b), (c, _) in zip(box, outer, strict=True)]
                corner = [i + a for i, (a, _) in zip(first, box[::-1], strict=True)]
                self._fill(number, frame.node, array[tuple(inner)], corner)
            self._boxes, self._done, self._look = boxes, picture, None
            self.resolved, self.problem = results[0].resolved, ""

        slices = [tuple(slice(*ends) for ends in box) for box in wide]
        self._job = Job(engine, [source.request(frames, box, known) for box in slices])
        self._accept = show

    def _fill(self, number: int, volume: Any, array: Any, corner: list[int]) -> None:
        if number == len(self._nodes):
            self._nodes.append(None)
        node = self._nodes[number]
        if not in_scene(node) or node.GetClassName() != output_class(volume):
            _remove(node)
            node = self._nodes[number] = _hidden_volume(output_class(volume))
        matrix = ijk_to_ras(volume)
        matrix[:, 3] = matrix @ [*corner, 1]
        modifying = node.StartModify()
        node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(matrix))
        node.SetVoxelVectorType(volume.GetVoxelVectorType())
        node.SetAndObserveImageData(make_image(array))
        node.EndModify(modifying)

    def pause(self) -> None:
        """Cancel the job under way. The next `poll` starts it again."""
        if self._job is not None:
            self._job.cancel()
            self._job = None

    def uncover(self) -> None:
        """Give the views back until the next `poll`."""
        self._layers.restore()

    def close(self) -> None:
        """Leave the scene as it was before the first `poll`."""
        self.pause()
        self.uncover()
        while self._nodes:
            _remove(self._nodes.pop())
        self._boxes, self._done = [], None


def _contains(outer: Bounds, inner: Bounds) -> bool:
    return all(a <= c and d <= b for (a, b), (c, d) in zip(outer, inner, strict=True))


def _outermost(boxes: list[Bounds]) -> list[Bounds]:
    boxes = list(dict.fromkeys(boxes))
    return [box for box in boxes if not any(b != box and _contains(b, box) for b in boxes)]


def _widen(box: Bounds, sizes: tuple[int, ...], as_time: bool, known: Mapping[str, Any]) -> Bounds:
    margins = [MARGIN] * 3
    if as_time:
        margins = [MARGIN if known.get("temporal_weight") else 0, *sizes[1:]]
    if known.get("polar"):  # Rays run through the whole frame.
        margins = list(sizes) if min(sizes[1:]) == 1 else [margins[0], *sizes[1:]]
    # An axis that a parameter names wraps around, or has a profile along its whole length.
    for name, axis in known.items():
        if name.endswith("_axis") and axis is not None:
            margins[2 - axis] = sizes[2 - axis]
    return tuple(
        (max(start - margin, 0), min(stop + margin, size))
        for (start, stop), margin, size in zip(box, margins, sizes, strict=True)
    )


def _hidden_volume(class_name: str) -> Any:
    node = getattr(slicer, class_name)()
    node.SetName("Denoising preview")
    node.HideFromEditorsOn()
    node.SaveWithSceneOff()
    slicer.mrmlScene.AddNode(node)
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SaveWithSceneOff()
    return node


def _remove(node: Any) -> None:
    if in_scene(node):
        for each in (node.GetDisplayNode(), node):
            if in_scene(each):
                slicer.mrmlScene.RemoveNode(each)
