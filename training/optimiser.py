"""Muon for the hidden layers, Adam for the output layers, and the symmetries kept for both.

Muon (Jordan and others, "Muon: an optimizer for hidden layers in neural networks") steps along the
orthogonal matrix nearest to the momentum.
"""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from training.network import Convolution, Network

MOMENTUM = 0.95
WEIGHT_DECAY = 0.05  # Per unit of Muon's rate.
ADAM_RATE = 0.2  # Of Muon's rate.
LARGEST_GRADIENT = 1.0
# An odd polynomial that takes singular values near 1 in five rounds, from the same source.
POLYNOMIAL = (3.4445, -4.7750, 2.0315)


def orthogonalise(weight: Tensor) -> Tensor:
    """Bring all singular values near 1, with one row for each output channel."""
    matrix = weight.flatten(1)
    tall = matrix.shape[0] > matrix.shape[1]
    matrix = (matrix.T if tall else matrix) / (matrix.norm() + 1e-12)
    a, b, c = POLYNOMIAL
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=b, alpha=c), matrix, beta=a)
    growth = max(len(weight) / weight[0].numel(), 1) ** 0.5
    return growth * (matrix.T if tall else matrix).reshape(weight.shape)


class Optimiser:
    """Applies the gradients of a network, and clears them."""

    def __init__(self, network: Network) -> None:
        self.layers = [layer for layer in network.modules() if isinstance(layer, Convolution)]
        heads = [*network.heads, *network.ring_heads]
        self.hidden = [layer for layer in self.layers if layer not in heads]
        self.momenta = [torch.zeros_like(layer.weight) for layer in self.hidden]
        self.adam = torch.optim.Adam([head.weight for head in heads], betas=(0.9, 0.99))

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """One step at this learning rate."""
        torch.nn.utils.clip_grad_norm_([layer.weight for layer in self.layers], LARGEST_GRADIENT)
        for layer in self.layers:
            gradient = layer.weight.grad  # The layers for neighbours have none in a lone plane.
            layer.weight.grad = layer.project(0 * layer.weight if gradient is None else gradient)
        self.adam.param_groups[0]["lr"] = ADAM_RATE * rate
        self.adam.step()
        for layer, momentum in zip(self.hidden, self.momenta, strict=True):
            assert layer.weight.grad is not None
            momentum.lerp_(layer.weight.grad, 1 - MOMENTUM)
            direction = orthogonalise(layer.weight.grad.lerp(momentum, MOMENTUM))
            layer.weight.mul_(1 - rate * WEIGHT_DECAY).sub_(direction, alpha=rate)
        for layer in self.layers:
            layer.weight.copy_(layer.project(layer.weight))
            layer.weight.grad = None

    def state(self) -> dict[str, Any]:
        """What a checkpoint holds."""
        return {"momenta": self.momenta, "adam": self.adam.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a checkpoint."""
        self.momenta = state["momenta"]
        self.adam.load_state_dict(state["adam"])
