"""Puts results into the scene. Until `Output.write`, nothing in the scene changes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import slicer
from numpy.typing import NDArray
from slicer.i18n import tr as _

from MLDDenoiseLib.engine.jobs import Result
from MLDDenoiseLib.scene.acquisition import Stated, remember
from MLDDenoiseLib.scene.settings import Settings
from MLDDenoiseLib.scene.slice_views import is_shown
from MLDDenoiseLib.scene.source import Frame, Source, checked
from MLDDenoiseLib.scene.volumes import (
    ImageData,
    Node,
    browser_of,
    empty_image,
    first_index,
    has_voxels,
    header_of,
    image_array,
    in_scene,
    make_image,
    output_class,
)
from MLDDenoiseLib.scene.window_level import copy_look

MADE_FROM = "MLDDenoiseInput"  # The role in which a result refers to its input.


def result_of(settings: Settings) -> Node:
    """The output, if it holds a result for the input; else None."""
    output = settings.output
    is_result = in_scene(output) and output.GetNodeReference(MADE_FROM) is settings.volume
    return output if is_result and settings.volume is not None and has_voxels(output) else None


def standing_for(settings: Settings, *others: Node) -> list[Node]:
    """The volumes in whose place a new result is shown.

    They are the input, its present result and `others`. If no view shows any of those, they are
    the input's earlier results: else the user would press Apply, and see no change.
    """
    volumes = [node for node in (settings.volume, result_of(settings), *others) if node]
    if is_shown(volumes):
        return volumes
    everything = slicer.util.getNodesByClass("vtkMRMLVolumeNode")
    return volumes + [n for n in everything if n.GetNodeReference(MADE_FROM) is settings.volume]


class Output:
    """Notes the input's geometry as a run starts, and later gives it to the results."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._check(source.settings.output)
        self._stated = Stated(source.modality, source.slices_are_time, source.stated.spacing)
        self._headers = {frame: header_of(frame.node) for frame in source.frames}
        for header in self._headers.values():
            remember(header, self._stated)
        images = {frame: frame.node.GetImageData() for group in source.groups for frame in group}
        self._grids = {f: (i.GetDimensions()[::-1], first_index(i)) for f, i in images.items()}
        self._reserved: dict[Frame, ImageData] = {}

    def reserve(self, group: Sequence[Frame]) -> list[NDArray[Any]]:
        """Room for the result of a group, as frames in time. `write` takes what it then holds."""
        settings, like = self._source.settings, image_array(group[0].node.GetImageData())
        asked = checked("output_pixel_type", settings.given.get("output_pixel_type"))
        dtype = like.dtype if asked is None else asked
        for frame in group:
            self._reserved[frame] = empty_image(like.shape, dtype, self._grids[frame][1])
        return self._source.in_time([image_array(self._reserved[frame]) for frame in group])

    def _check(self, output: Node) -> None:
        source = self._source
        if not all(node is None or in_scene(node) for node in (source.volume, source.browser)):
            raise ValueError(_("The input was removed from the scene."))
        if not in_scene(output):
            return
        browser = browser_of(output)
        if (
            browser
            and source.sequence is None
            and browser.GetRecording(browser.GetSequenceNode(output))
        ):
            browser = None  # It is being recorded, and not played.
        if output is source.volume:
            text = _("The output {name} is the input; choose another, or a new one.")
        elif output.GetClassName() != output_class(source.volume):
            text = _("The output {name} is no {kind}; choose another, or a new one.")
        elif browser is not None and browser is not source.browser:
            text = _("The output {name} shows another sequence; choose another, or a new one.")
        elif browser and browser.GetSequenceNode(output) is browser.GetMasterSequenceNode():
            text = _("The output {name} leads the sequence browser; choose another, or a new one.")
        else:
            return
        raise ValueError(text.format(name=output.GetName(), kind=output_class(source.volume)))

    def write(self, results: Sequence[Result], output: Node) -> Node:
        """Store one result for each group in `output`, or in a new volume, and return that."""
        self._check(output)
        source, scene = self._source, slicer.mrmlScene
        images = dict(self._reserved)
        for group, result in zip(source.groups, results, strict=True):
            if group[0] in images:
                continue
            shape = self._grids[group[0]][0]
            for frame, array in zip(
                group, result.array.reshape(len(group), *shape, -1), strict=True
            ):
                images[frame] = make_image(array, self._grids[frame][1])
        if not in_scene(output):
            name = _("{name} denoised").format(name=(source.sequence or source.volume).GetName())
            output = scene.AddNewNodeByClass(
                output_class(source.volume), scene.GenerateUniqueName(name)
            )
        if source.sequence is None:
            (frame,) = source.frames
            modifying = output.StartModify()
            output.CopyContent(self._headers[frame], False)
            output.SetAndObserveImageData(images[frame])
            output.EndModify(modifying)
        else:
            self._write_sequence(output, images)
        output.SetAndObserveTransformNodeID(source.volume.GetTransformNodeID())
        # A result that is only renewed keeps the look and the place that the user gave it.
        if output.GetNodeReference(MADE_FROM) is not source.volume:
            output.SetNodeReferenceID(MADE_FROM, source.volume.GetID())
            copy_look(source.volume, output)
            _file_beside(source.volume, output)
        return output

    def _write_sequence(self, proxy: Node, images: dict[Frame, ImageData]) -> None:
        original, browser = self._source.sequence, self._source.browser
        browsing = browser.StartModify()
        is_new = not browser.IsProxyNodeID(proxy.GetID())
        if is_new:
            sequence = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceNode", proxy.GetName())
        else:
            sequence = browser.GetSequenceNode(proxy)
        modifying = sequence.StartModify()
        sequence.RemoveAllDataNodes()
        remember(sequence, self._stated)
        sequence.SetIndexName(original.GetIndexName())
        sequence.SetIndexUnit(original.GetIndexUnit())
        sequence.SetIndexType(original.GetIndexType())
        sequence.SetNumericIndexValueTolerance(original.GetNumericIndexValueTolerance())
        for frame, header in self._headers.items():
            header.SetName(sequence.GetName())
            item = sequence.SetDataNodeAtValue(header, frame.index_value)
            item.SetAndObserveImageData(images.get(frame))
        sequence.EndModify(modifying)
        if is_new:
            browser.AddSynchronizedSequenceNodeID(sequence.GetID())
            browser.AddProxyNode(proxy, sequence, False)
            browser.SetMissingItemMode(sequence, browser.GetMissingItemMode(original))
        browser.Modified()  # The proxy takes the current frame.
        browser.EndModify(browsing)


def _file_beside(volume: Node, output: Node) -> None:
    """Put the output under the input's patient and study."""
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    if not (item := hierarchy.GetItemByDataNode(volume)):
        return
    parent = hierarchy.GetItemParent(item)
    if not (own := hierarchy.GetItemByDataNode(output)):
        hierarchy.CreateItem(parent, output)
    elif own != parent:
        hierarchy.SetItemParent(own, parent)
