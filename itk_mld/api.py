"""The functions that most users need."""

from __future__ import annotations

import functools
import re
import sys
from collections.abc import Callable
from typing import Any, Literal, TypeVar

from itk_mld.filters import AUTO, METHODS, filter_class, without_blanks
from itk_mld.pipeline.channels import scan_mask
from itk_mld.pipeline.signatures import listed, sign, with_parameters

Image = TypeVar("Image")

# The help of a function explains these, and only names the others.
EVERYDAY = ("strength", "modality", "mask_image", "time_axis", "spacing", "output_pixel_type")


def denoise(image: Image, method: str = "auto", **parameters: Any) -> Image:
    """Denoise an image, estimating whatever is not given.

    Parameters
    ----------
    image : SimpleITK, itk, nibabel or TorchIO image, numpy or Dask array, or torch.Tensor
        In 2D or 3D, with or without a time axis. A Dask array is denoised lazily, block by block.
    method : str, default "auto"
        The name of the method.
    **parameters
        Those of the method's filter.

    Returns
    -------
    image
        A new one of the same kind, with the same geometry and metadata.

    Raises
    ------
    ValueError, TypeError
        The image, the method or a parameter is not valid.

    Warns
    -----
    UserWarning
        The image came back unchanged at a strength above 0, or a parameter had no effect.
    ConvergenceWarning
        The iteration limit came before the tolerance.

    Examples
    --------
    >>> clean = denoise(sitk.ReadImage("frame.png"))
    >>> smoother = denoise(cine, time_axis=2, strength=1.5)
    """
    cls, parameters = filter_class(method), without_blanks(method, parameters)
    result: Image
    if isinstance(image, getattr(sys.modules.get("dask.array"), "Array", ())):
        from itk_mld.adapters.dask import denoise_blocks

        result = denoise_blocks(image, cls, parameters)
    else:
        result = cls(**parameters).Execute(image)
    return result


def find_scan(
    image: Image,
    *,
    time_axis: int | Literal["none"] | None = None,
    channel_axis: int | None = None,
    modality: str | None = None,
) -> Image:
    """The scan area, outside which `denoise` changes nothing, as a mask.

    This is no anonymiser. Text that lies on the scan or touches it is in the mask, and so is all
    of a picture in which no surround is found.

    Parameters
    ----------
    image : SimpleITK, itk, nibabel or TorchIO image, numpy.ndarray or torch.Tensor
        As for `denoise`.
    time_axis : int or "none", optional
        The frames along it share one area. Unset, it is found as `denoise` finds it.
    channel_axis : int, optional
        The axis of an array or a tensor that holds colours or components.
    modality : str, optional
        DICOM's code, such as "US". Of an image without speckle, only the blank and any writing on
        it are left out.

    Returns
    -------
    image
        Of the same kind, size and geometry, with one component: a tensor keeps its channel axis
        at length 1, and an array loses it. A numpy array or a plain tensor is true in the scan.
        The others are uint8, with 1 in the scan.

    Raises
    ------
    ValueError, TypeError
        The image or a parameter is not valid.

    Examples
    --------
    >>> fan = find_scan(cine, time_axis=0)
    >>> brightness = cine[fan].mean()
    """
    given = {"time_axis": time_axis, "channel_axis": channel_axis, "modality": modality}
    mask: Image = scan_mask(image, filter_class("learned")(**given)._run_settings())
    return mask


@functools.cache
def describe_methods(function: Callable[..., object]) -> None:
    """Show the methods, and the parameters of the default one, in the help of a function.

    It takes `method` and `**parameters`. A second call changes nothing.
    """
    offered = {each.name: each for each in filter_class(AUTO).declarations().offered}
    everyday = [offered.pop(name) for name in EVERYDAY if name in offered]
    network = [
        offered.pop(each.name)
        for each in filter_class("learned").declarations().offered
        if each.name in offered
    ]
    sign(function, [*everyday, *network, *offered.values()], more=True)
    if text := with_parameters(function.__doc__, everyday):
        classes = "".join(f'    - "{name}": `{cls}`\n' for name, (_, cls) in METHODS.items())
        entry = (
            f'method : str, default "{AUTO}"\n'
            f'    "{AUTO}" runs the network, unless a parameter of MLD is given or MLD suits\n'
            f"    the image better. The others, with their classes:\n\n{classes}"
        )
        more = (
            f"\n    `LearnedImageFilter` explains these:\n{listed(network)}"
            f"\n    `MLDImageFilter` explains these. Most of them select MLD at any value:\n"
            f"{listed(list(offered.values()))}"
        )
        text = re.sub(r"(?m)^method : .*\n(?: +.*\n)+", entry, text)
        function.__doc__ = re.sub(r"(?m)^\*\*parameters\n(?: +.*\n)+", rf"\g<0>{more}", text)


describe_methods(denoise)
