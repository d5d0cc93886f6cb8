"""Small inputs in the scene, and what the library makes of the same pixels."""

import numpy as np
import SimpleITK as sitk
from scipy.spatial.transform import Rotation
from slicer_app import slicer, vtk

import itk_mld

SPACING = (0.3, 0.5, 0.8)
TIMES = ["0", "0.033", "0.07", "0.25"]
ENDLESS = {"tolerance": 0.0, "number_of_iterations": 10**8}


def speckle(shape, seed=0):
    """A bright block on a darker ground, as 8-bit B-mode."""
    truth = np.full(shape, 90.0)
    truth[..., shape[-2] // 4 : shape[-2] // 2, shape[-1] // 3 :] = 160
    noise = 18 * np.log(np.random.default_rng(seed).rayleigh(size=shape))
    return np.clip(truth + noise, 0, 255).astype(np.uint8)


def with_doppler(grey):
    rgb = np.repeat(grey[..., None], 3, axis=-1)
    rgb[..., 2:6, 2:6, :] = (230, 30, 10)
    return rgb


def pose(degrees, shift, spacing=(1, 1, 1)):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * spacing
    matrix[:3, 3] = shift
    return matrix


UPRIGHT = pose((0, 0, 0), (0, 0, 0), SPACING)
OBLIQUE = pose((20, -35, 50), (4, -7, 11), SPACING)


def make_volume(array, matrix=UPRIGHT):
    node = slicer.vtkMRMLVectorVolumeNode() if array.ndim == 4 else slicer.vtkMRMLScalarVolumeNode()
    if array.ndim == 4:
        node.SetVoxelVectorType(node.VoxelVectorTypeColorRGB)
    slicer.util.updateVolumeFromArray(node, array)
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(matrix))
    return node


def add_volume(array, matrix=UPRIGHT, name="Scan"):
    node = make_volume(array, matrix)
    node.SetName(name)
    slicer.mrmlScene.AddNode(node)
    node.CreateDefaultDisplayNodes()
    return node


def load_volume(path, name, node_class="vtkMRMLScalarVolumeNode"):
    """Read a file with Slicer's own storage node, as Add Data does."""
    node = slicer.mrmlScene.AddNewNodeByClass(node_class, name)
    node.AddDefaultStorageNode(str(path))
    assert node.GetStorageNode().ReadData(node)
    node.CreateDefaultDisplayNodes()
    return node


def add_transform(node, matrix):
    transform = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    slicer.util.updateTransformMatrixFromArray(transform, matrix)
    node.SetAndObserveTransformNodeID(transform.GetID())
    return transform


def browse(sequence):
    browser = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode")
    browser.SetAndObserveMasterSequenceNodeID(sequence.GetID())
    browser.SetSelectedItemNumber(0)
    return browser.GetProxyNode(sequence), browser


def add_sequence(arrays, matrices=None):
    """The proxy volume and the browser of a new sequence."""
    sequence = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceNode", "Cine")
    for number, array in enumerate(arrays):
        time = TIMES[number] if number < len(TIMES) else str(number)
        matrix = UPRIGHT if matrices is None else matrices[number]
        sequence.SetDataNodeAtValue(make_volume(array, matrix), time)
    return browse(sequence)


def add_segment(mask, matrix=UPRIGHT, node=None, name="Lesion"):
    """The segmentation node. The segment's ID is its name."""
    node = node or slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", "Contours")
    labels = slicer.vtkOrientedImageData()
    labels.DeepCopy(make_volume(mask.astype(np.uint8)).GetImageData())
    labels.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(matrix))
    node.AddSegmentFromBinaryLabelmapRepresentation(labels, name, [1, 0, 0], name)
    return node


def voxels(node):
    return slicer.util.arrayFromVolume(node).copy()


def matrix_of(node):
    matrix = vtk.vtkMatrix4x4()
    node.GetIJKToRASMatrix(matrix)
    return slicer.util.arrayFromVTKMatrix(matrix)


def played(proxy, browser):
    """What a proxy shows as the browser steps through all frames."""
    frames = []
    for number in range(browser.GetNumberOfItems()):
        browser.SetSelectedItemNumber(number)
        frames.append(voxels(proxy))
    return frames


def by_library(array, spacing=SPACING, vector=False, mask=None, modality="", **parameters):
    """As a user of SimpleITK gets it, with the array's own number of axes."""
    image = sitk.GetImageFromArray(array, isVector=vector)
    image.SetSpacing((*spacing, 1.0)[: image.GetDimension()])
    if modality:
        parameters["modality"] = modality
    if mask is not None:
        parameters["mask_image"] = sitk.GetImageFromArray(mask.astype(np.uint8), isVector=False)
    result = sitk.GetArrayFromImage(itk_mld.denoise(image, **parameters))
    assert not np.array_equal(result, array)
    return result
