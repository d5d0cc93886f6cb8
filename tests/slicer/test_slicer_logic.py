"""The logic on real MRML."""

import types

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scene_data import (
    OBLIQUE,
    SPACING,
    TIMES,
    UPRIGHT,
    add_segment,
    add_sequence,
    add_transform,
    add_volume,
    browse,
    by_library,
    make_volume,
    matrix_of,
    played,
    pose,
    speckle,
    voxels,
    with_doppler,
)
from slicer_app import MODULE_FOLDER, scene_state, slicer, vtk

from itk_mld.filters import METHODS


def test_an_oblique_volume_under_a_transform_keeps_its_place_and_look(logic):
    array = speckle((6, 24, 32)).astype(np.int16)
    volume = add_volume(array, OBLIQUE)
    transform = add_transform(volume, pose((5, 0, 80), (1, 2, 3)))
    volume.SetAttribute("Probe", "C5-2")
    volume.SetAttribute("DICOM.instanceUIDs", "1.2.3")
    volume.GetDisplayNode().SetAndObserveColorNodeID("vtkMRMLColorTableNodeWarm1")

    output = logic.process(volume, strength=1.5)

    assert_array_equal(voxels(output), by_library(array, volume.GetSpacing(), strength=1.5))
    assert voxels(output).dtype == np.int16
    assert_array_equal(voxels(volume), array)
    assert_allclose(matrix_of(output), OBLIQUE, atol=1e-12)
    assert output.GetParentTransformNode() is transform
    before, after = volume.GetDisplayNode(), output.GetDisplayNode()
    assert before.GetAutoWindowLevel() and before.GetWindow() > 50
    assert (after.GetWindow(), after.GetLevel()) == (before.GetWindow(), before.GetLevel())
    assert after.GetColorNodeID() == "vtkMRMLColorTableNodeWarm1"
    assert output.GetName() == "Scan denoised"
    assert (output.GetAttribute("Probe"), output.GetAttribute("DICOM.instanceUIDs")) == (
        "C5-2",
        None,
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_denoises_a_single_slice(logic, method):
    array = speckle((1, 24, 32))
    output = logic.process(add_volume(array), method=method)
    assert_array_equal(voxels(output)[0], by_library(array[0], SPACING[:2], method=method))


def test_a_volume_three_voxels_wide_is_not_taken_for_colour(logic):
    array = np.repeat(speckle((24, 32))[..., None], 3, axis=-1)
    array[..., 1] += 1
    assert_array_equal(voxels(logic.process(add_volume(array))), by_library(array))


def test_axes_are_counted_from_i(logic):
    array = speckle((5, 24, 32))
    output = logic.process(add_volume(array), periodic_axis=0, output_pixel_type="float32")
    assert_array_equal(voxels(output), by_library(array, periodic_axis=0, output_pixel_type="f4"))


def test_the_polar_centre_is_counted_from_i(logic):
    array, given = speckle((1, 24, 32)), {"polar": True, "polar_centre": (20, 9)}
    assert_array_equal(
        voxels(logic.process(add_volume(array), **given)), by_library(array, **given)
    )


def test_a_list_that_is_not_per_axis_keeps_its_order(logic):
    array, given = speckle((1, 24, 32)), {"method": "retinex", "intensity_range": (0, 255)}
    assert_array_equal(
        voxels(logic.process(add_volume(array), **given)), by_library(array, **given)
    )


def test_an_rgb_cine_keeps_its_doppler(logic):
    cine = with_doppler(speckle((4, 1, 24, 32)))
    proxy, browser = add_sequence(cine)
    output = logic.process(proxy)
    frames = np.stack(played(output, browser))
    assert_array_equal(frames[:, 0], by_library(cine[:, 0], vector=True, time_axis=2))
    assert_array_equal(frames[..., 2:6, 2:6, :], cine[..., 2:6, 2:6, :])
    assert output.GetVoxelVectorType() == output.VoxelVectorTypeColorRGB


@pytest.mark.parametrize("depth", [1, 5])
def test_a_sequence_keeps_its_index_and_plays_in_the_same_browser(logic, depth):
    cine = speckle((4, depth, 24, 32))
    matrices = [pose((20, 0, 9 * n), (n, 0, 0), SPACING) for n in range(4)]
    proxy, browser = add_sequence(cine, matrices)
    transform = add_transform(proxy, pose((0, 30, 0), (1, 2, 3)))
    browser.GetMasterSequenceNode().SetIndexUnit("ms")
    browser.SetSelectedItemNumber(2)
    spacing = browser.GetMasterSequenceNode().GetNthDataNode(0).GetSpacing()
    expected = by_library(cine, spacing, temporal_weight=0.5)

    output = logic.process(proxy, temporal_weight=0.5)

    assert browser.GetSelectedItemNumber() == 2
    assert_array_equal(voxels(output), expected[2])
    assert_allclose(matrix_of(output), matrices[2], atol=1e-12)
    assert_array_equal(played(output, browser), expected)
    assert_array_equal(played(proxy, browser), cine)
    sequence = browser.GetSequenceNode(output)
    assert [sequence.GetNthIndexValue(n) for n in range(4)] == TIMES
    assert sequence.GetIndexUnit() == "ms"
    assert output.GetParentTransformNode() is transform
    assert output.GetDisplayNode().GetWindow() > 50


def test_a_second_run_reuses_the_output_sequence(logic, session):
    cine = speckle((3, 1, 24, 32))
    proxy, browser = add_sequence(cine)
    output = logic.process(proxy)
    browser.SetSaveChanges(None, True)  # Proxies now share their voxels with the sequences.
    count = session.scene.GetNumberOfNodes()
    assert logic.process(proxy, output, strength=2) is output
    assert session.scene.GetNumberOfNodes() == count
    assert_array_equal(voxels(output), by_library(cine, strength=2)[0])
    assert_array_equal(played(output, browser), by_library(cine, strength=2))
    assert_array_equal(played(proxy, browser), cine)


def test_a_cine_whose_depth_changes_is_denoised_in_parts(logic):
    first, second = speckle((2, 1, 24, 32)), speckle((2, 1, 30, 32), seed=1)
    proxy, browser = add_sequence([*first, *second])
    frames = played(logic.process(proxy), browser)
    assert_array_equal(frames[:2], by_library(first))
    assert_array_equal(frames[2:], by_library(second))


def test_text_indices_and_empty_frames_are_kept(logic, session):
    cine = speckle((2, 1, 24, 32))
    sequence = session.scene.AddNewNodeByClass("vtkMRMLSequenceNode", "Phases")
    sequence.SetIndexType(sequence.TextIndex)
    sequence.SetDataNodeAtValue(make_volume(cine[0]), "systole")
    sequence.SetDataNodeAtValue(slicer.vtkMRMLScalarVolumeNode(), "lost")
    sequence.SetDataNodeAtValue(make_volume(cine[1]), "diastole")
    proxy, browser = browse(sequence)
    result = browser.GetSequenceNode(logic.process(proxy))
    assert [result.GetNthIndexValue(n) for n in range(3)] == ["systole", "lost", "diastole"]
    assert result.GetNthDataNode(1).GetImageData() is None
    assert_array_equal(voxels(result.GetNthDataNode(2)), by_library(cine)[1])


def test_one_frame_of_a_sequence(logic):
    cine = speckle((3, 1, 24, 32))
    proxy, browser = add_sequence(cine)
    browser.SetSelectedItemNumber(1)
    output = logic.process(proxy, whole_sequence=False)
    assert_array_equal(played(output, browser), [by_library(cine[1])] * 3)


def test_slices_as_time(logic):
    stack, mask = speckle((5, 24, 32)), np.zeros((5, 24, 32), bool)
    mask[1:4, 3:20, 5:28] = True
    region = {"segmentation": add_segment(mask), "segment_id": "Lesion"}
    output = logic.process(add_volume(stack), slices_as_time=True, **region)
    assert_array_equal(voxels(output), by_library(stack, mask=mask, time_axis=2))


@pytest.mark.parametrize("seed", range(3))
def test_a_segment_on_another_grid_and_under_another_transform(logic, seed):
    random = np.random.default_rng(seed)
    array, mask = speckle((6, 24, 32)), np.zeros((6, 24, 32), bool)
    mask[1:, 3:22, 8:] = True
    mask[1:, 3:22, 6:8] = random.random((5, 19, 2)) < 0.5
    moves = [pose(random.uniform(-90, 90, 3), random.uniform(-9, 9, 3)) for _ in range(2)]
    volume = add_volume(array, OBLIQUE)
    add_transform(volume, moves[0])
    # Three times finer, and reaching beyond the volume.
    fine = np.pad(np.kron(mask, np.ones((3, 3, 3))), [(0, 0), (0, 0), (0, 9)], "edge")
    to_coarse = pose((0, 0, 0), [-1 / 3] * 3, [1 / 3] * 3)
    place = np.linalg.inv(moves[1]) @ moves[0] @ OBLIQUE @ to_coarse
    segmentation = add_segment(1 - fine, place, name="Other")
    add_segment(fine, place, segmentation)
    segmentation.GetSegmentation().CollapseBinaryLabelmaps()
    add_transform(segmentation, moves[1])

    output = logic.process(volume, segmentation=segmentation, segment_id="Lesion")

    assert_array_equal(voxels(output), by_library(array, volume.GetSpacing(), mask=mask))
    assert_array_equal(voxels(output)[~mask], array[~mask])


def test_a_segment_that_is_only_a_surface(logic, session):
    array = speckle((12, 40, 48))
    ball = vtk.vtkSphereSource(center=(7, 10, 4), radius=4, theta_resolution=40, phi_resolution=40)
    ball.Update()
    segmentation = session.scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    segmentation.SetSourceRepresentationToClosedSurface()
    ball_id = segmentation.AddSegmentFromClosedSurfaceRepresentation(ball.GetOutput(), "Ball")
    volume = add_volume(array)
    output = logic.process(volume, segmentation=segmentation, segment_id=ball_id, strength=2)
    places = np.moveaxis(np.indices(array.shape)[::-1], 0, -1) * SPACING
    radii, changed = np.linalg.norm(places - (7, 10, 4), axis=-1), voxels(output) != array
    assert changed[radii < 3.7].mean() > 0.8 and not changed[radii > 4.3].any()


@pytest.mark.parametrize("moving", [False, True])
def test_a_segment_limits_every_frame(logic, session, moving):
    cine, masks = speckle((3, 1, 24, 32)), np.zeros((3, 1, 24, 32), bool)
    for number in range(3):
        masks[number, :, 2:22, 4 * number * moving :][..., :20] = True
    proxy, browser = add_sequence(cine)
    segmentation = add_segment(masks[0])
    if moving:
        sequence = session.scene.AddNewNodeByClass("vtkMRMLSequenceNode")
        for mask, time in zip(masks, TIMES, strict=False):
            sequence.SetDataNodeAtValue(add_segment(mask), time)
        browser.AddSynchronizedSequenceNodeID(sequence.GetID())
        segmentation = browser.GetProxyNode(sequence)
    output = logic.process(proxy, segmentation=segmentation, segment_id="Lesion")
    assert_array_equal(played(output, browser), by_library(cine, mask=masks))


@pytest.mark.parametrize("name", ["cine_2dt", "cine_2dt_rgb", "volume_3dt"])
def test_sequences_that_slicer_wrote(logic, session, samples, name):
    proxy, browser = browse(session.sequences.AddSequence(str(samples / f"slicer/{name}.seq.nrrd")))
    cine = np.stack(played(proxy, browser))
    expected = by_library(cine, proxy.GetSpacing(), vector=cine.ndim == 5)
    assert_array_equal(played(logic.process(proxy), browser), expected)


def test_bad_input_is_refused_and_changes_nothing(logic, session):
    array = speckle((2, 24, 32))
    volume, colour = add_volume(array), add_volume(with_doppler(array))
    proxy, _ = add_sequence([array])
    far = add_segment(np.ones_like(array), pose((0, 0, 0), (900, 0, 0)) @ UPRIGHT)
    empty = session.scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode")
    labels = session.scene.AddNewNodeByClass("vtkMRMLLabelMapVolumeNode")
    before = scene_state()
    for arguments, keywords, words in [
        ([None], {}, "no input"),
        ([empty], {}, "no voxels"),
        ([labels], {}, "LabelMap"),
        ([volume, volume], {}, "is the input"),
        ([volume, colour], {}, "is no vtkMRMLScalarVolumeNode"),
        ([volume, proxy], {}, "another sequence"),
        ([volume], {"segmentation": far, "segment_id": "Liver"}, "no segment 'Liver'"),
        ([volume], {"segmentation": far, "segment_id": "Lesion"}, "covers no voxel"),
        ([volume], {"temporal_weight": 1}, "needs time"),
        ([volume], {"periodic_axis": 3}, "0, 1 or 2"),
        ([volume], {"time_axis": 2}, "follows from the scene"),
        ([volume, empty], {"alpha": -1}, "alpha=-1"),
        ([proxy], {"method": "median"}, "not a method"),
    ]:
        with pytest.raises(ValueError, match=words):
            logic.process(*arguments, **keywords)
        assert scene_state() == before


def test_the_module_describes_itself_and_passes_its_self_test(session):
    import MLDDenoise

    parent = types.SimpleNamespace(path=str(MODULE_FOLDER / "MLDDenoise.py"))
    MLDDenoise.MLDDenoise(parent)
    assert parent.icon is not None and "Apply" in parent.helpText
    # Slicer would take any other script in the folder for a module.
    assert [path.name for path in MODULE_FOLDER.glob("*.py")] == ["MLDDenoise.py"]
    MLDDenoise.MLDDenoiseTest().runTest()
    assert slicer.util.getNode("Speckled disc denoised").GetImageData() is not None
