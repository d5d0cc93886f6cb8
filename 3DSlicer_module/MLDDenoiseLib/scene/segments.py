"""A segment as a mask on a volume's grid. No node is added or changed."""

from __future__ import annotations

import numpy as np
import slicer
import vtk
from numpy.typing import NDArray
from slicer.i18n import tr as _

from MLDDenoiseLib.scene.volumes import Node, browser_of, first_index, ijk_to_ras, image_array


class Region:
    """A segment, placed by the parent transforms that it and the volume have now.

    A segmentation that plays in `browser` gives each frame its own mask.
    """

    def __init__(self, segmentation: Node, segment_id: str, volume: Node, browser: Node) -> None:
        self._segmentation, self._segment_id = segmentation, segment_id
        playing = browser is not None and browser_of(segmentation) is browser
        self._sequence = browser.GetSequenceNode(segmentation) if playing else None
        if not segment_id or segmentation.GetSegmentation().GetSegment(segment_id) is None:
            raise ValueError(
                _(
                    "{name} has no segment {segment}; choose one of its segments, or no "
                    "segmentation."
                ).format(name=segmentation.GetName(), segment=repr(segment_id))
            )
        self._to_volume = vtk.vtkGeneralTransform()
        slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(
            segmentation.GetParentTransformNode(), volume.GetParentTransformNode(), self._to_volume
        )
        self._masks: dict[object, NDArray[np.bool_]] = {}

    def mask(self, frame: Node, index: str) -> NDArray[np.bool_]:
        """The (K, J, I) mask for the volume node `frame`. Equal places share one array."""
        holder = self._segmentation
        if self._sequence is not None:
            holder = self._sequence.GetDataNodeAtValue(index, False)
        key = (holder, ijk_to_ras(frame).tobytes(), frame.GetImageData().GetExtent())
        if key not in self._masks:
            self._masks[key] = self._resample(holder, frame)
        return self._masks[key]

    def _resample(self, holder: Node, frame: Node) -> NDArray[np.bool_]:
        image = frame.GetImageData()
        mask = np.zeros(image.GetDimensions()[::-1], bool)
        if holder is None or holder.GetSegmentation().GetSegment(self._segment_id) is None:
            return mask
        labels, grid, placed = (slicer.vtkOrientedImageData() for _ in range(3))
        if not slicer.vtkSlicerSegmentationsModuleLogic.GetSegmentBinaryLabelmapRepresentation(
            holder, self._segment_id, labels, False
        ):
            text = _("The segment {segment} cannot be made a labelmap; choose another.")
            raise ValueError(text.format(segment=repr(self._segment_id)))
        if labels.IsEmpty():
            return mask
        grid.SetExtent(image.GetExtent())
        grid.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(ijk_to_ras(frame)))
        slicer.vtkOrientedImageDataResample.ResampleOrientedImageToReferenceOrientedImage(
            labels, grid, placed, False, False, self._to_volume
        )
        if not placed.IsEmpty():
            values, contents = image_array(placed)[..., 0], holder.GetSegmentation()
            if contents.ContainsRepresentation("Binary labelmap"):  # Segments may share it.
                found = values == contents.GetSegment(self._segment_id).GetLabelValue()
            else:
                found = values > 0
            start = np.subtract(first_index(placed), first_index(image))[::-1]
            mask[tuple(slice(i, i + n) for i, n in zip(start, found.shape, strict=True))] = found
        return mask


def segment_names(segmentation: Node) -> dict[str, str]:
    """The name of each segment, by its ID."""
    if segmentation is None:
        return {}
    contents = segmentation.GetSegmentation()
    return {each: contents.GetSegment(each).GetName() for each in contents.GetSegmentIDs()}


def segment_stamp(segmentation: Node, segment_id: str) -> object:
    """A value that changes when the segment is edited or moved."""
    if segmentation is None:
        return None
    contents, parent = segmentation.GetSegmentation(), segmentation.GetParentTransformNode()
    segment = contents.GetSegment(segment_id)
    shape = segment and segment.GetRepresentation(contents.GetSourceRepresentationName())
    return shape and shape.GetMTime(), parent and parent.GetTransformToWorldMTime()
