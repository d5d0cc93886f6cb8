"""Denoising as MONAI's transforms. This needs the extra `monai`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

import itk_mld
from itk_mld.filters import filter_class

try:
    import torch
    from monai.data import get_track_meta
    from monai.transforms import MapTransform, Transform
    from monai.utils import TransformBackends, convert_to_tensor
except ImportError as error:
    raise ImportError(
        f"itk_mld.monai needs MONAI and torch, which did not load ({error}); "
        'install them with pip install ".[monai]" in the clone.'
    ) from error

__all__ = ["Denoise", "DenoiseD", "DenoiseDict", "Denoised"]


class Denoise(Transform):
    """Denoise an image that has its channels first.

    It is deterministic, so MONAI's caching data sets keep its result if it stands before the
    first random transform. Put it straight after loading: resampling changes the speckle.

    Parameters
    ----------
    method : str, default "auto"
        As for `itk_mld.denoise`.
    **parameters
        Those of the method. Axis numbers count the channel axis too.

    Examples
    --------
    >>> Compose([LoadImage(ensure_channel_first=True), Denoise(), ScaleIntensity()])
    """

    backend = [TransformBackends.NUMPY]  # noqa: RUF012 (MONAI's own declaration.)

    def __init__(self, method: str = "auto", **parameters: Any) -> None:
        filter_class(method)(**parameters)  # A mistake is reported now, and not from a worker.
        # All the state is in these three, which `PersistentDataset` can hash to name its files.
        self.method, self.parameters, self.version = method, parameters, itk_mld.__version__

    def __call__(self, img: Any, mask: Any = None) -> Any:
        """Denoise one image.

        Parameters
        ----------
        img : MetaTensor, torch.Tensor or numpy.ndarray
            Of shape (channels, x, y) or (channels, x, y, z).
        mask : MetaTensor, torch.Tensor or numpy.ndarray, optional
            The `mask_image` of this image.

        Returns
        -------
        MetaTensor
            Of the input's type and device, with its affine, metadata and history. It is a plain
            tensor if MONAI's tracking of metadata is off.
        """
        if isinstance(img, np.ndarray):
            img = torch.from_numpy(img.astype(img.dtype.newbyteorder("="), order="C"))
        parameters = self.parameters if mask is None else self.parameters | {"mask_image": mask}
        result = itk_mld.denoise(img, self.method, **parameters)
        return convert_to_tensor(result, track_meta=get_track_meta())


class Denoised(MapTransform):
    """`Denoise` for the images of a dictionary. `DenoiseD` and `DenoiseDict` are the same.

    Parameters
    ----------
    keys : hashable or sequence of hashable
        The images to denoise. Leave the labels out.
    method : str, default "auto"
        As for `itk_mld.denoise`.
    mask_key : hashable, optional
        The entry that is each image's `mask_image`.
    allow_missing_keys : bool, default False
        Whether an image may be absent.
    **parameters
        Those of the method.

    Examples
    --------
    >>> Compose([LoadImaged(["image", "label"], ensure_channel_first=True), Denoised("image")])
    """

    backend = Denoise.backend

    def __init__(
        self,
        keys: Hashable | Sequence[Hashable],
        method: str = "auto",
        *,
        mask_key: Hashable | None = None,
        allow_missing_keys: bool = False,
        **parameters: Any,
    ) -> None:
        super().__init__(keys, allow_missing_keys)
        self.mask_key = mask_key
        self.denoiser = Denoise(method, **parameters)

    def __call__(self, data: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
        """A new dictionary, in which the images are denoised and the rest is as it was."""
        result = dict(data)
        for key in self.key_iterator(result):
            mask = None if self.mask_key is None else data[self.mask_key]
            result[key] = self.denoiser(result[key], mask)
        return result


DenoiseD = DenoiseDict = Denoised
