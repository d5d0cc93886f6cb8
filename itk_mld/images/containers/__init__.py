"""One face for every kind of image. This is the one place where axis order is reversed."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from typing import Any

from itk_mld.images.containers.arrays import (
    ArrayContainer,
    GridContainer,
    GridImage,
    NumpyContainer,
)
from itk_mld.images.containers.base import Allocation, Container
from itk_mld.images.containers.tensors import MetaTensorContainer, TensorContainer, TorchIOContainer
from itk_mld.images.containers.toolkits import (
    ITKContainer,
    NibabelContainer,
    SequenceContainer,
    SimpleITKContainer,
    itk_image_type,
)

__all__ = [
    "Allocation",
    "ArrayContainer",
    "Container",
    "GridImage",
    "NibabelContainer",
    "NumpyContainer",
    "SequenceContainer",
    "SimpleITKContainer",
    "TensorContainer",
    "container_class",
    "itk_image_type",
    "wrap",
]

# Toolkit module, the path of its image class in there, and the container. A toolkit that
# is not yet imported cannot have made the image, so none is imported to find out.
_KINDS: list[tuple[str, str, Callable[[Any], Container]]] = [
    ("numpy", "ndarray", NumpyContainer),
    (GridImage.__module__, "GridImage", GridContainer),
    ("SimpleITK", "Image", SimpleITKContainer),
    ("nibabel.spatialimages", "SpatialImage", NibabelContainer),
    ("monai.data.meta_tensor", "MetaTensor", MetaTensorContainer),
    ("torch", "Tensor", TensorContainer),
    ("torchio", "Image", TorchIOContainer),
    # Asking `itk` itself for a class would load its libraries, which takes seconds.
    *(("itk.itkImagePython", f"itkImageBase{n}", ITKContainer) for n in range(2, 6)),
]


def container_class(image: object, name: str = "image") -> Callable[[Any], Container]:
    """The container for `image`, which the user gave as the argument `name`."""
    for module, attribute, container in _KINDS:
        if isinstance(image, getattr(sys.modules.get(module), attribute, ())):
            return container
    raise TypeError(f"{name} is of type {type(image).__name__}; {_remedy(image, name)}.")


def _remedy(image: object, name: str) -> str:
    """What to do with something that is no image, or not yet one."""
    kinds = "give a SimpleITK, itk, nibabel or TorchIO image, a tensor or a numpy array"
    packages = {cls.__module__.partition(".")[0] for cls in type(image).__mro__}
    if isinstance(image, str | bytes | os.PathLike):
        reading = "read it with read_image(path).to_simpleitk()"
        way = f"denoise a file with denoise_file(source, target), or {reading}"
        return f"{way if name == 'image' else reading}, or {kinds}"
    if "pydicom" in packages:
        return (
            "give its file to denoise_file or read_image, which use its header, "
            "or give numpy.asarray(dataset.pixel_array)"
        )
    if "torchio" in packages:
        return "give one of its images"
    if "PIL" in packages:
        return f"give numpy.asarray({name}), or give its file to denoise_file or read_image"
    if type(image).__name__ == "ImageFile":
        return f"give {name}.to_simpleitk()"
    is_array_like = isinstance(image, list | tuple) or hasattr(image, "__array__")
    return kinds + f", such as numpy.asarray({name})" * is_array_like


def wrap(image: object, name: str = "image") -> Container:
    """See `image` as an array of real numbers that is not empty."""
    container = container_class(image, name)(image)
    array = container.array
    if array.dtype.kind not in "buif":
        remedy = "take its magnitude first" if array.dtype.kind == "c" else "give real numbers"
        raise TypeError(f"{name} has pixel type {array.dtype}; {remedy}.")
    if array.size == 0 or array.ndim == 0:
        raise ValueError(f"{name} has shape {array.shape}; give an image with pixels in it.")
    return container
