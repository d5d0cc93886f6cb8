"""Real files, against what their manifest and other readers say."""

import gzip

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from dicom_files import new_errors
from pydicom.pixels import apply_modality_lut

from itk_mld.io import denoise_file, read_image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# The axes, and the spacing in mm or None where the file has none.
TRUTH = {
    "ivus/deepivus_frame.png": ("YXC", None),
    "bmode/hc18_001.png": ("YX", None),
    "bmode/hc18_001_annotation.png": ("YXC", None),
    "bmode/usgra_0001.png": ("YX", None),
    "bmode/usgra_0001_mask.png": ("YXC", None),
    "us_dicom/sonosite_cine_ybr422.dcm": ("TYXC", (0.5105, 0.5105)),
    "us_dicom/philips_palette.dcm": ("YXC", (0.2623, 0.2623)),
    "us_dicom/philips_mono_jpeglossless.dcm": ("YX", (0.2548, 0.2548)),
    "us_dicom/ge_doppler_rgb.dcm": ("YXC", None),
    "us_dicom/doppler_rgb_planar1.dcm": ("YXC", None),
    "us_dicom/acuson_ybr_full_rle.dcm": ("YXC", (0.0954, 0.0954)),
    "plus/NwirePhantomFreehandCropped.igs.mha": ("TYX", None),
    "plus/NwirePhantomFreehand.igs.nrrd": ("TYX", None),
    "plus/SpinePhantomFreehandReconstructed.mha": ("ZYX", (0.5, 0.5, 0.5)),
    "plus/UltrasonixCurvilinearBrightnessData.igs.mha": ("TYX", None),
    "rf/MouseLiverRF.mha": ("ZYX", (0.01284, 0.1, 0.1)),
    "rf/MouseLiverB.mha": ("ZYX", (0.1, 0.03858, 0.1)),
    "rf/MouseLiverRF-label.mha": ("ZYX", (0.01284, 0.1, 0.1)),
    "photon/nm_bone_scan_counts.dcm": ("YX", (2.26, 2.26)),
    "photon/bbbc022_fluorescence.tif": ("YXC", None),
    "photon/cell_migration_timelapse.tif": ("ZYX", None),
    "ct_mr/enhanced_ct_2frame.dcm": ("ZYX", (0.388672, 0.388672, 10)),
    "ct_mr/cr_monochrome1.dcm": ("YX", None),
    "ct_mr/ct_phantom_tilt": ("ZYX", (0.4824, 0.4824, 2.5)),
    "nifti/example4d_oblique.nii.gz": ("TZYX", (2, 2, 2.2)),
    "nifti/functional_scaled_4d.nii": ("TZYX", (4, 4, 8)),
    "nifti/anatomical_bigendian.nii": ("ZYX", (2, 2, 2)),
    "nifti/DERIVED_sheared_ct_phantom.nii.gz": ("ZYX", (0.4824, 0.4824, 2.5)),
    "slicer/volume_oblique.nrrd": ("ZYX", (0.3, 0.5, 1.2)),
    "slicer/cine_2dt.seq.nrrd": ("TZYX", (0.3, 0.5, 1)),
    "slicer/volume_3dt.seq.nrrd": ("TZYX", (0.3, 0.5, 1.2)),
    "slicer/cine_2dt_rgb.seq.nrrd": ("TZYXC", (0.3, 0.5, 1)),
}
MAY_CHANGE = {
    *("SOPInstanceUID", "SeriesInstanceUID", "SeriesDescription", "ImageType", "PixelData"),
    *("InstanceCreationDate", "InstanceCreationTime", "InstanceCreatorUID", "IconImageSequence"),
    *("DerivationDescription", "DerivationCodeSequence", "SourceImageSequence"),
    "ContributingEquipmentSequence",
    *("SharedFunctionalGroupsSequence", "LargestImagePixelValue", "DataSetTrailingPadding"),
}
COLOUR = ("Photometric", "Planar", "SamplesPerPixel", "Palette", "PresentationLUTShape")


@pytest.mark.parametrize("name", TRUTH)
def test_a_sample_comes_back_at_strength_0(samples, tmp_path, name):
    source, (axes, spacing) = samples / name, TRUTH[name]
    image = read_image(source)
    assert (image.axes, image.calibrated) == (axes, spacing is not None)
    assert spacing is None or image.spacing == pytest.approx(spacing, rel=1e-3)
    for target in (tmp_path / source.name, tmp_path / "converted.nrrd"):
        denoise_file(source, target, strength=0)
        result = read_image(target)
        assert np.array_equal(result.pixels, image.pixels)
        for field in ("axes", "spacing", "calibrated", "frame_times", "modality"):
            assert getattr(result, field) == pytest.approx(getattr(image, field))
        assert np.allclose(result._affine(), image._affine())
        assert result.metadata.items() >= image.metadata.items()
    if ".nii" in name:
        unpack = gzip.decompress if name.endswith(".gz") else bytes
        assert unpack((tmp_path / source.name).read_bytes()) == unpack(source.read_bytes())


def pixels_by_simpleitk(path):
    return sitk.GetArrayFromImage(sitk.ReadImage(path)).squeeze().astype(int)


@pytest.mark.parametrize("name", [name for name in TRUTH if name.endswith((".dcm", "tilt"))])
def test_denoised_dicom_is_valid_and_keeps_its_attributes(samples, tmp_path, name):
    source, target = samples / name, tmp_path / "out"
    denoise_file(source, target)
    assert not np.array_equal(read_image(target).pixels, read_image(source).pixels)
    if source.is_dir():
        source, target = source / "I230", target / "I230"
    # JPEG decoders differ by a few levels.
    assert abs(read_image(source).pixels - pixels_by_simpleitk(source)).max() <= 3
    before, after = pydicom.dcmread(source), pydicom.dcmread(target)
    for element in before:
        is_colour = after.SamplesPerPixel == 3 and any(word in element.keyword for word in COLOUR)
        if element.tag.element and element.keyword not in MAY_CHANGE and not is_colour:
            assert after[element.tag] == element
    groups = after.get("SharedFunctionalGroupsSequence")
    holder = groups[0].PixelValueTransformationSequence[0] if groups else after
    values = apply_modality_lut(after.pixel_array, holder)
    if after.PhotometricInterpretation == "MONOCHROME1":
        values = 2**after.BitsStored - 1 - values
    assert np.array_equal(values, pixels_by_simpleitk(target))
    assert not new_errors(source, target)


def test_the_series_lies_where_its_nifti_twin_does(samples):
    series = read_image(samples / "ct_mr/ct_phantom_tilt")
    twin = read_image(samples / "nifti/DERIVED_sheared_ct_phantom.nii.gz")
    assert np.array_equal(series.pixels, twin.pixels)
    assert np.allclose(series._affine(), twin._affine(), atol=1e-3)


def test_rf_is_told_to_take_the_envelope(samples, tmp_path):
    with pytest.raises(ValueError, match="take the envelope first"):
        denoise_file(samples / "rf/MouseLiverRF.mha", tmp_path / "out.mha")
