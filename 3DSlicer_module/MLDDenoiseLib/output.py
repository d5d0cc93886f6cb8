"""Puts results into the scene. Until `Output.write`, nothing in the scene changes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import slicer

from MLDDenoiseLib.jobs import Result
from MLDDenoiseLib.source import Source
from MLDDenoiseLib.volumes import (
    browser_of,
    copy_appearance,
    first_index,
    header_of,
    in_scene,
    make_image,
    output_class,
)


class Output:
    """Notes the input's geometry as a run starts, and later gives it to the results."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._check()
        self._headers = {frame: header_of(frame.node) for frame in source.frames}
        images = {frame: frame.node.GetImageData() for group in source.groups for frame in group}
        self._grids = {f: (i.GetDimensions()[::-1], first_index(i)) for f, i in images.items()}

    def _check(self) -> None:
        source, output = self._source, self._source.settings.output
        if not all(node is None or in_scene(node) for node in (source.volume, source.browser)):
            raise ValueError("The input was removed from the scene.")
        if not in_scene(output):
            return
        browser = browser_of(output)
        if output is source.volume:
            problem = "is the input"
        elif output.GetClassName() != output_class(source.volume):
            problem = f"is no {output_class(source.volume)}"
        elif browser is not None and browser is not source.browser:
            problem = "shows another sequence"
        elif browser and browser.GetSequenceNode(output) is browser.GetMasterSequenceNode():
            problem = "leads the sequence browser"
        else:
            return
        raise ValueError(f"The output {output.GetName()} {problem}; choose another, or a new one.")

    def write(self, results: Sequence[Result]) -> Any:
        """Store one result for each group, and return the output volume."""
        self._check()
        source, scene = self._source, slicer.mrmlScene
        images = {}
        for group, result in zip(source.groups, results, strict=True):
            shape = self._grids[group[0]][0]
            for frame, array in zip(
                group, result.array.reshape(len(group), *shape, -1), strict=True
            ):
                images[frame] = make_image(array, self._grids[frame][1])
        output = source.settings.output
        if not in_scene(output):
            name = f"{(source.sequence or source.volume).GetName()} denoised"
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
        copy_appearance(source.volume, output)
        return output

    def _write_sequence(self, proxy: Any, images: dict[Any, Any]) -> None:
        original, browser = self._source.sequence, self._source.browser
        browsing = browser.StartModify()
        is_new = not browser.IsProxyNodeID(proxy.GetID())
        if is_new:
            sequence = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceNode", proxy.GetName())
        else:
            sequence = browser.GetSequenceNode(proxy)
        modifying = sequence.StartModify()
        sequence.RemoveAllDataNodes()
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
