"""The network: a small U-Net that decides, level by level, what to keep of a Laplacian pyramid.

With x[0] the image and x[l + 1] the means of 2 x 2 pixels of x[l], the result is y[0], where

    y[L] = x[L],    u = enlarge(y[l + 1]),    y[l] = u + g[l] * (x[l] - u) + r[l].

The network predicts the gate g, from 0 to 1, and the correction r. If it is given neighbours, as
`itk_mld.solvers.learned.neighbours` describes them, x[l] becomes x[l] + sum of w[l, k] * e[l, k],
where e[l, k] is the sum of ring k, and the network predicts the weights w too.

These properties hold for any weights, so that training need not teach them:

- Adding a constant to the image adds it to the result: the image enters only through kernels
  that sum to 0.
- Mirroring or transposing the image does the same to the result: `symmetry` ties the weights.
  Reversing time or depth changes nothing: slopes enter only through their magnitude.
- For speckle, scaling the image scales the result: there are no biases, only ReLU, and g and w
  are ratios.
- A `bounded` network takes its image in units of the noise, and sees no contrast above `BOUND`.
  So bone does not ring into the tissue beside it, and no edge loses more than a few times that.
  It has biases, since without them it could not tell how a texture compares with the noise.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from itk_mld.solvers.learned.neighbours import RINGS
from training.symmetry import (
    AXES,
    CORNERS,
    DIAGONALS,
    DIRECTIONS,
    LINES,
    SCALAR,
    SIDES,
    join,
    tied_weights,
)

# 16, 32, 48 and 80 features at 1/2, 1/4, 1/8 and 1/16 of the image's size. Directions alone
# leave too few free weights.
FEATURES = (
    join([DIRECTIONS, SIDES, AXES] + 2 * [SCALAR]),
    join(2 * [DIRECTIONS] + [SIDES, LINES] + 2 * [AXES] + 4 * [SCALAR]),
    join(3 * [DIRECTIONS] + [SIDES, CORNERS, LINES] + 2 * [AXES] + 8 * [SCALAR]),
    join(
        4 * [DIRECTIONS]
        + [SIDES, SIDES, CORNERS, LINES, LINES]
        + 5 * [AXES]
        + [DIAGONALS]
        + 16 * [SCALAR]
    ),
)
# At each of those sizes, the width of the kernels of each residual block.
BLOCKS_DOWN = ((1,), (3,), (3,), (3, 3))
BLOCKS_UP = ((3,), (3,), (3,), (3,))
RING_PIXELS = join(len(RINGS) * [CORNERS])
BOUND = 16.0  # Times the noise level.
TINY = 1e-12  # Keeps 0 / 0 out of the gate where the image is flat.


def _layout(layer: nn.Module) -> torch.memory_format:
    return torch.channels_last if layer.training else torch.contiguous_format


class Convolution(nn.Module):
    """A convolution. `project` keeps its weights true to the symmetries."""

    ties: Tensor
    tied: Tensor

    def __init__(
        self, inputs: Tensor, outputs: Tensor, size: int, stride: int = 1, gain: float = 1.0
    ) -> None:
        super().__init__()
        ties = tied_weights(inputs, outputs, size)
        self.register_buffer("ties", ties.flatten(), persistent=False)
        self.register_buffer("tied", self.ties.bincount().float(), persistent=False)
        self.stride, self.padding = stride, (size - stride) // 2
        spread = gain / math.sqrt(ties[0].numel())
        self.weight = nn.Parameter(self.project(spread * torch.randn(len(self.tied))[ties]))

    def project(self, weight: Tensor) -> Tensor:
        """The nearest weights, or gradient, that mirrors and transposition leave alone."""
        sums = torch.zeros_like(self.tied).scatter_add_(0, self.ties, weight.flatten())
        return (sums / self.tied).index_select(0, self.ties).view(weight.shape)

    def forward(self, features: Tensor, bias: Tensor | None = None) -> Tensor:
        weight = self.weight.contiguous(memory_format=_layout(self))
        return functional.conv2d(features, weight, bias, self.stride, self.padding)


class Sums(Convolution):
    """Features of the rings' sums. The image comes before them, and is given no weight."""

    def __init__(self, outputs: Tensor, size: int) -> None:
        super().__init__(RING_PIXELS, outputs, size, gain=0)

    def forward(self, both: Tensor, bias: Tensor | None = None) -> Tensor:
        weight = torch.cat([torch.zeros_like(self.weight[:, :4]), self.weight], 1)
        return functional.conv2d(both, weight, bias, padding=self.padding)


class Differences(Convolution):
    """Features of an image that do not depend on its brightness."""

    def __init__(self, outputs: Tensor) -> None:
        super().__init__(CORNERS, outputs, 3)

    def project(self, weight: Tensor) -> Tensor:
        return super().project(weight - weight.mean((1, 2, 3), keepdim=True))

    def forward(self, corners: Tensor, bias: Tensor | None = None) -> Tensor:
        padded = functional.pad(corners, (1, 1, 1, 1), mode="replicate")
        return functional.conv2d(padded.contiguous(memory_format=_layout(self)), self.weight, bias)


class Residual(nn.Module):
    """x + second(relu(first(x) + bias)). With `bfloat16`, the second term is trained in 16 bits."""

    bfloat16 = False

    def __init__(
        self, features: Tensor, size: int, biased: bool, lean: bool = False, gain: float = 0.3
    ) -> None:
        super().__init__()
        self.first = Convolution(features, features, size, gain=math.sqrt(2))
        self.second = Convolution(features, features, 1 if lean else size, gain=gain)
        self.bias = Convolution(SCALAR, features, 1, gain=0) if biased else None

    def forward(self, features: Tensor) -> Tensor:
        bias = None if self.bias is None else self.bias.weight.flatten()
        with torch.autocast("cpu", torch.bfloat16, enabled=self.bfloat16 and self.training):
            change = self.second(functional.relu(self.first(features, bias)))
        return features + change


class Slopes(nn.Module):
    """Features of how much the planes change from one side to the other, but not of which way."""

    def __init__(self, outputs: Tensor) -> None:
        super().__init__()
        self.first = Convolution(RING_PIXELS, FEATURES[0], 3, gain=0.5)
        self.second = Convolution(FEATURES[0], outputs, 1, gain=0)

    def forward(self, slopes: Tensor) -> Tensor:
        return self.second(self.first(slopes).abs())


def _halved(corners: Tensor) -> Tensor:
    """`pixel_unshuffle` of each image's means of 2 x 2 pixels. As a convolution it runs faster."""
    images = int(corners.shape[1]) // 4
    kernel = np.einsum("ab,i,cd->acbid", np.eye(images), np.full(4, 0.25), np.eye(4))
    weights = kernel.reshape(4 * images, 4 * images, 2, 2).astype(np.float32)
    return functional.conv2d(corners, torch.from_numpy(weights), stride=2)


def _enlarge(values: Tensor) -> Tensor:
    return functional.interpolate(values, scale_factor=2.0, mode="bilinear")


def _enlarge_to_corners(image: Tensor) -> Tensor:
    """`pixel_unshuffle(_enlarge(image), 2)`, only faster."""
    padded = functional.pad(image, (1, 1, 1, 1), mode="replicate")
    rows = [
        0.75 * padded[:, :, 1:-1] + 0.25 * near for near in (padded[:, :, :-2], padded[:, :, 2:])
    ]
    corners = [
        0.75 * row[..., 1:-1] + 0.25 * near
        for row in rows
        for near in (row[..., :-2], row[..., 2:])
    ]
    return torch.cat(corners, 1)


class Network(nn.Module):
    """Maps a batch of images to their results. Sizes are multiples of 16.

    Images, the rings' sums and the means of 2 x 2 pixels of their slopes are stored as
    `pixel_unshuffle(image, 2)` has them, since that is how they are used. The layers for
    neighbours, and the biases and extra block of a `bounded` network, begin by changing nothing.
    A `lean` network has kernels of one pixel wherever wider ones cost most and help least.
    """

    def __init__(self, bounded: bool = False, neighbours: bool = False, lean: bool = False) -> None:
        super().__init__()
        steps, rings = list(pairwise(FEATURES)), FEATURES if neighbours else ()
        self.bounded, thinned = bounded, [lean and each is not FEATURES[-1] for each in FEATURES]
        self.stems = nn.ModuleList(map(Differences, FEATURES))
        self.down = nn.ModuleList(Convolution(fine, coarse, 2, 2) for fine, coarse in steps)
        self.up = nn.ModuleList(Convolution(coarse, fine, 1, gain=0.5) for fine, coarse in steps)
        self.encoders, self.decoders = (
            nn.ModuleList(
                nn.Sequential(*(Residual(features, size, bounded, thin) for size in blocks))
                for features, blocks, thin in zip(FEATURES, depths, thinned, strict=True)
            )
            for depths in (BLOCKS_DOWN, BLOCKS_UP)
        )
        if bounded:  # In faint noise, most of the work lies at the finest level.
            self.encoders[0].append(Residual(FEATURES[0], 3, biased=True, gain=0))
        self.heads = nn.ModuleList(
            Convolution(features, join(3 * [CORNERS]), 1, gain=0.05) for features in FEATURES
        )
        self.sums = nn.ModuleList(
            Sums(each, 1 if lean and each is FEATURES[0] else 3) for each in rings
        )
        self.slopes = nn.ModuleList(map(Slopes, rings[1:]))
        self.ring_heads = nn.ModuleList(
            Convolution(each, join(len(RINGS) * [SCALAR]), 1, gain=0) for each in rings
        )

    def _bound(self, values: Tensor, level: int) -> Tensor:
        if not self.bounded:
            return values
        return values / torch.sqrt(1 + values * values * (2**level / BOUND**2))

    def _encode(self, corners: Tensor, *around: Tensor) -> Iterator[tuple[Tensor, ...]]:
        """For each level, from the finest: its features, its image and any sums of rings."""
        features = corners  # Of the finer level, once there is one.
        if around:
            sums, slopes = around
            both = torch.cat([corners, sums], 1)  # 16 channels, which fill a vector register.
        for level, (stem, encoder) in enumerate(zip(self.stems, self.encoders, strict=True)):
            if level and around:
                both = _halved(both)
                corners, sums = both.split([4, 4 * len(RINGS)], 1)
                slopes = _halved(slopes) if level > 1 else slopes
            elif level:
                corners = _halved(corners)
            own = self._bound(stem(corners), level)
            if around:
                own = own + self.sums[level](self._bound(both, level))
                if level:
                    own = own + self.slopes[level - 1](self._bound(slopes, level))
            if level:
                own = own + self.down[level - 1](features)
            features = encoder(own)
            yield features, corners, *(self._bound(sums, level).split(4, 1) if around else ())

    def forward(self, corners: Tensor, *around: Tensor) -> Tensor:
        """`around` is the sums and the slopes, if there are neighbours."""
        levels = list(self._encode(corners, *around))
        features, result = levels[-1][0], levels[-1][1].mean(1, keepdim=True)
        for level, (skip, image, *rings) in reversed(list(enumerate(levels))):
            if level < len(self.up):
                features = skip + _enlarge(self.up[level](features))
                result = functional.pixel_shuffle(result, 2)
            features = self.decoders[level](features)
            if rings:  # One convolution is faster than two.
                heads = torch.cat([self.heads[level].weight, self.ring_heads[level].weight])
                answers = functional.conv2d(features, heads)
            else:
                answers = self.heads[level](features)
            correction, keep, scale, *shares = answers.split(3 * [4] + len(rings) * [1], 1)
            energy = keep * keep + scale * scale + TINY
            if rings:
                mean = functools.reduce(torch.add, energy.split(1, 1))  # Times 4.
                for share, ring in zip(shares, rings, strict=True):
                    image = image + share / torch.sqrt(4 * share * share + mean) * ring
            dropped = 0.5 - 0.5 * keep / torch.sqrt(energy)  # 1 - g.
            detail = self._bound(image - _enlarge_to_corners(result), level)
            result = image - dropped * detail + correction
        return result
