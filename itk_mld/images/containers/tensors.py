"""torch's tensors, MONAI's `MetaTensor` and TorchIO's images.

A plain tensor is in array order, as (channels, rows, columns). The other two have an affine, and
count their spatial axes from x.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.containers.arrays import ArrayContainer
from itk_mld.images.containers.base import Allocation
from itk_mld.images.metadata import MODALITY_KEY, modality_of
from itk_mld.images.warning import warn


class TensorContainer(ArrayContainer):
    """A `torch.Tensor`, on any device. Until told otherwise, it has no channel axis.

    Attributes:
        is_batch: Whether it says that its first axis counts images.
        knows_channels: Whether its metadata has settled the channel axis.
    """

    is_batch = knows_channels = False

    def __init__(self, tensor: Any) -> None:
        import torch

        if tensor.layout != torch.strided or tensor.is_nested or tensor.is_quantized:
            raise TypeError("The tensor is sparse, nested or quantised; give a dense one.")
        if tensor.is_meta:
            raise TypeError("The tensor is on the device 'meta'; give one that has values.")
        self._tensor = tensor
        values = tensor.as_subclass(torch.Tensor).detach().cpu()
        if values.is_floating_point() and values.element_size() < 4:
            values = values.float()  # numpy has no bfloat16.
        super().__init__(tensor, values.numpy(force=True))

    def allocate(self, dtype: np.dtype[Any], keep_type: bool) -> Allocation:
        """Begin a contiguous tensor, which ends on the input's device."""
        import torch

        source, pixels = self._tensor, np.empty(self.pixels.shape, dtype.newbyteorder("="))
        if keep_type and source.requires_grad and torch.is_grad_enabled():
            warn("No gradient passes through denoising; give image.detach().")
        try:
            result = torch.from_numpy(pixels)
        except TypeError:
            raise TypeError(
                f"output_pixel_type={dtype} does not exist in torch; use float32."
            ) from None
        final = source.dtype if keep_type else result.dtype
        return self._in_array_order(pixels), lambda: self._dress(result.to(source.device, final))

    def as_mask(self, mask: NDArray[np.bool_]) -> Any:
        """Booleans, or bytes if it has an affine. A channel axis stays, with length 1."""
        import torch

        pixels: NDArray[Any] = mask.T.view(np.uint8) if self.reversed_axes else mask
        if self.channel_axis is not None:
            pixels = np.expand_dims(pixels, self.channel_axis)
        return self._dress(torch.from_numpy(pixels.copy()).to(self._tensor.device))

    def _dress(self, result: Any) -> Any:
        """A plain tensor as the user's kind of image."""
        return result


class _AffineContainer(TensorContainer):
    """A tensor with a place in the patient."""

    x_first = reversed_axes = indexed_from_x = True

    def __init__(self, tensor: Any, affine: NDArray[Any], channel_axis: int | None) -> None:
        self._affine, self._has_leading_channel = affine, channel_axis == 0
        super().__init__(tensor)
        self._set_channel_axis(channel_axis)

    def _set_channel_axis(self, axis: int | None) -> None:
        super()._set_channel_axis(axis)
        count, channel = self.pixels.ndim, self.channel_axis
        # The affine's axes come after a batch's and the channel's, whatever those are used for.
        before = int(self._has_leading_channel) if channel is None else (channel + 1) % count
        steps = [1.0] * (2 if self.is_batch else before)
        steps += [float(step) or 1.0 for step in _steps(self._affine)] + [1.0] * count
        self.spacing = tuple(steps[each] for each in range(count) if each != channel)

    def header(self) -> object:
        """The affine and the text among the metadata."""
        return self._affine.tolist(), self.metadata()


class MetaTensorContainer(_AffineContainer):
    """A `MetaTensor`: channels first, unless it is still as `LoadImage` read it."""

    def __init__(self, image: Any) -> None:
        affine, shape = np.asarray(image.affine.cpu(), np.float64), tuple(image.shape)
        self.is_batch = image.is_batch or (len(shape) == 5 and shape[1] == 1)
        if self.is_batch:
            self.presumed_time_axis = "none"
        if affine.ndim == 3:
            affine = _common_affine(affine)
        read = tuple(np.ravel(image.meta.get("spatial_shape", ())).tolist())
        places = {shape: None, shape[:-1]: -1, shape[1:]: 0}
        self.knows_channels = bool(read) and read in places and not self.is_batch
        first = 0 if len(shape) > 2 else None
        super().__init__(image, affine, places[read] if self.knows_channels else first)

    def metadata(self) -> dict[str, str]:
        """What the reader found. Once the grid has changed, only the modality still holds."""
        entries = _text(self.image.meta)
        read = self.image.meta.get("original_affine", self._affine)
        if self.knows_channels and np.array_equal(read, self._affine):
            return entries
        modality = modality_of(entries)
        return {} if modality is None else {MODALITY_KEY: modality}

    def _dress(self, result: Any) -> Any:
        result = type(self.image)(result)
        result.__dict__ = copy.deepcopy(self.image.__dict__)
        return result


class TorchIOContainer(_AffineContainer):
    """A `torchio.Image`, which is always (channels, x, y, z)."""

    knows_channels = True

    def __init__(self, image: Any) -> None:
        super().__init__(image.data, image.affine, 0)
        self.image = image
        self.holds_labels = image.type == "label"

    def metadata(self) -> dict[str, str]:
        """The text among its attributes."""
        return _text(self.image)

    def _dress(self, result: Any) -> Any:
        # The memo puts the result where a copy of the input's pixels would go.
        return copy.deepcopy(self.image, {id(self._tensor): result})


def _text(entries: Mapping[Any, Any]) -> dict[str, str]:
    return {str(key): value for key, value in entries.items() if isinstance(value, str)}


def _steps(affine: NDArray[Any]) -> NDArray[np.float64]:
    """The length of a step along each axis, for one affine or a stack of them."""
    return np.linalg.norm(affine[..., :-1, :-1], axis=-2)


def _common_affine(affines: NDArray[Any]) -> NDArray[Any]:
    """The first of a batch, whose pixels must all have one shape."""
    ratios = _steps(affines) / _steps(affines)[:, :1]
    if not np.allclose(ratios, ratios[0], rtol=1e-3):
        raise ValueError(
            "The images of this batch differ in spacing; denoise each before it is collated, "
            "with itk_mld.monai.Denoised, or each of monai.data.decollate_batch(batch)."
        )
    return affines[0]
