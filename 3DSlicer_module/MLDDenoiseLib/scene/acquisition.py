"""What is known of a volume: its modality, and whether its slices are time.

The library's own rules read the header, so a scan is treated here as it is by `denoise_file`.
Slicer saves a volume without that header, so what it said is kept in the node's attributes.
"""

from __future__ import annotations

import logging
from functools import lru_cache
from typing import Any, NamedTuple

import slicer

from MLDDenoiseLib.engine.find_library import load_library
from MLDDenoiseLib.scene.volumes import INPUT_CLASSES, Node, browser_of, has_voxels

K_AXIS = 2
MODALITY, SLICES, SPACING = (f"MLDDenoise.{name}" for name in ("Modality", "Slices", "Spacing"))


class Stated(NamedTuple):
    """What is known of a volume. `spacing` is along I and J, or empty."""

    modality: str = ""
    slices_are_time: bool = False
    spacing: tuple[float, ...] = ()


def stated_of(volume: Node) -> Stated:
    """What the node remembers, else the DICOM database, its file or the subject hierarchy."""
    browser = browser_of(volume)
    holder = volume if browser is None else browser.GetSequenceNode(volume)
    stated = _remembered(holder) or _from_header(volume, holder)
    if browser is not None and stated == Stated():  # It may be recorded into a new sequence.
        stated = _remembered(volume) or stated
    return stated._replace(
        modality=stated.modality or _series_modality(volume),
        slices_are_time=stated.slices_are_time and browser is None,
    )


def remember(node: Node, stated: Stated) -> None:
    """Keep this on a volume or a sequence, in the place of whatever its file says."""
    modifying = node.StartModify()
    node.SetAttribute(MODALITY, stated.modality or None)
    node.SetAttribute(SLICES, "time" if stated.slices_are_time else "space")
    node.SetAttribute(SPACING, " ".join(map(str, stated.spacing)) or None)
    node.EndModify(modifying)


def remember_headers() -> None:
    """Read the header of every input in the scene, before saving the scene replaces it."""
    for volume in slicer.util.getNodesByClass("vtkMRMLVolumeNode"):
        if volume.GetClassName() in INPUT_CLASSES and not volume.GetHideFromEditors():
            stated_of(volume)


def _remembered(node: Node) -> Stated | None:
    if (slices := node.GetAttribute(SLICES)) is None:
        return None
    try:
        across, down = map(float, (node.GetAttribute(SPACING) or "").split())
        spacing: tuple[float, ...] = (across, down)
    except ValueError:
        spacing = ()
    return Stated(node.GetAttribute(MODALITY) or "", slices == "time", spacing)


def _from_header(volume: Node, holder: Node) -> Stated:
    if not has_voxels(volume):
        return Stated()
    storage = holder.GetStorageNode()
    file = storage and storage.GetFileName() and storage.GetFullNameFromFileName()
    uid = (volume.GetAttribute("DICOM.instanceUIDs") or "").partition(" ")[0]
    size = volume.GetImageData().GetDimensions()
    stated = _read(uid, file or "", size, storage and storage.GetMTime())
    if stated != Stated():
        remember(holder, stated)
    return stated


def _series_modality(volume: Node) -> str:
    """The DICOM module notes this at loading, and it is saved with the scene."""
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    item = hierarchy.GetItemByDataNode(volume)
    name = slicer.vtkMRMLSubjectHierarchyConstants.GetDICOMSeriesModalityAttributeName()
    return str(hierarchy.GetItemAttribute(item, name)) if item else ""


@lru_cache(maxsize=1024)  # A preview asks many times a second.
def _read(uid: str, file: str, size: tuple[int, ...], _loaded_at: object) -> Stated:
    database = getattr(slicer, "dicomDatabase", None)
    if uid and database is not None and database.isOpen:
        file = database.fileForInstance(uid) or file
    if not file:
        return Stated()
    try:
        load_library()
        from itk_mld.images.metadata import describe

        found = describe(_header(file), size)
    except Exception as error:  # The voxels are loaded; a header is only a help.
        logging.debug("MLD Denoise cannot read the header of %s: %s", file, error)
        return Stated()
    return Stated(found.modality or "", found.time_axis == K_AXIS, tuple(found.spacing[:2]))


def _header(file: str) -> dict[str, Any]:
    """Slicer has both readers. Only pydicom gives the sequence that calibrates ultrasound."""
    import pydicom
    import SimpleITK as sitk
    from pydicom.misc import is_dicom

    if is_dicom(file):
        from itk_mld.images.dicom_tags import TAGS

        dataset = pydicom.dcmread(file, stop_before_pixels=True)
        return {keyword: dataset.get(keyword) for keyword in TAGS if keyword in dataset}
    reader = sitk.ImageFileReader()
    reader.SetFileName(file)
    reader.ReadImageInformation()
    return {key: reader.GetMetaData(key) for key in reader.GetMetaDataKeys()}
