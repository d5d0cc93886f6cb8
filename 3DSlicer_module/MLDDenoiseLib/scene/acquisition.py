"""What the header of a volume's file says: its modality, and whether its slices are time.

The library's own rules read the header, so a scan is treated here as it is by `denoise_file`.
"""

from __future__ import annotations

import logging
from functools import lru_cache
from typing import Any, NamedTuple

import slicer

from MLDDenoiseLib.engine.find_library import load_library
from MLDDenoiseLib.scene.volumes import Node, browser_of, has_voxels

K_AXIS = 2


class Stated(NamedTuple):
    """What is known of a volume. `spacing` is along I and J, or empty."""

    modality: str = ""
    slices_are_time: bool = False
    spacing: tuple[float, ...] = ()


def stated_of(volume: Node) -> Stated:
    """What the DICOM database, the volume's file or the subject hierarchy says."""
    stated = Stated()
    browser = browser_of(volume)
    holder = volume if browser is None else browser.GetSequenceNode(volume)
    if has_voxels(volume):
        storage = holder.GetStorageNode()
        file = storage and storage.GetFileName() and storage.GetFullNameFromFileName()
        uid = (volume.GetAttribute("DICOM.instanceUIDs") or "").partition(" ")[0]
        size = volume.GetImageData().GetDimensions()
        stated = _read(uid, file or "", size, storage and storage.GetMTime())
    return stated._replace(
        modality=stated.modality or _series_modality(volume),
        slices_are_time=stated.slices_are_time and browser is None,
    )


def _series_modality(volume: Node) -> str:
    """The DICOM module notes this at loading, and it is saved with the scene."""
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    item = hierarchy.GetItemByDataNode(volume)
    name = slicer.vtkMRMLSubjectHierarchyConstants.GetDICOMSeriesModalityAttributeName()
    return str(hierarchy.GetItemAttribute(item, name)) if item else ""


@lru_cache(maxsize=64)  # A preview asks many times a second.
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
