"""Trains one network, from earlier weights or from a checkpoint."""

from __future__ import annotations

import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, pixel_unshuffle

from training.data import Batch, cut_batch, load_stacks
from training.network import Convolution, Network
from training.optimiser import Optimiser
from training.recipes import MIXTURES, Recipe
from training.steadiness import cut_views, unsteadiness

WARM_UP = 100  # Steps.
# In the last part of the training, each step also takes this many images for `unsteadiness`.
STEADY_FROM, STEADY_IMAGES, STEADY_WEIGHT = 0.5, 2, 5.0
CHECKPOINT_EVERY = 250  # Steps.
# An error below this is not worth lowering: in squared grey levels, in squared noise levels for a
# bounded network, and as a share of the noise's variance. Without a floor, flat and clean images
# would take over the loss.
ERROR_FLOOR, BOUNDED_ERROR_FLOOR, ERROR_FLOOR_OF_NOISE = 0.3, 0.008, 0.005


def tensors(batch: Batch) -> list[Tensor]:
    """The targets, what counts, and then the network's inputs."""
    parts = [pixel_unshuffle(torch.from_numpy(each), 2) for each in (*batch[1:3], batch.noisy)]
    if batch.rings is not None:
        sums, slopes = torch.from_numpy(batch.rings).chunk(2, 1)
        parts += [pixel_unshuffle(sums, 2), pixel_unshuffle(avg_pool2d(slopes, 2), 2)]
    return [each.contiguous(memory_format=torch.channels_last) for each in parts]


def loss_of(network: Network, target: Tensor, counts: Tensor, *inputs: Tensor) -> Tensor:
    """The logarithm of each crop's mean squared error, so that every decibel counts alike."""
    area = counts.sum((1, 2, 3)) + 1
    error, noise = (
        (counts * (each - target) ** 2).sum((1, 2, 3)) / area
        for each in (network(*inputs), inputs[0])
    )
    floor = BOUNDED_ERROR_FLOOR if network.bounded else ERROR_FLOOR
    weight = area / counts[0].numel()
    return (weight * torch.log(error + floor + ERROR_FLOOR_OF_NOISE * noise)).mean()


def read_network(path: Path) -> dict[str, Tensor]:
    """The weights in a file with one network for lone planes, such as that of release 0.2."""
    network, order = Network().eval(), list[str]()
    for name, layer in network.named_modules():
        if isinstance(layer, Convolution):
            layer.register_forward_hook(lambda *_, name=name: order.append(f"{name}.weight"))
    network(torch.zeros(1, 4, 8, 8))
    graph = onnx.load(path).graph
    stored = {each.name: onnx.numpy_helper.to_array(each) for each in graph.initializer}
    kernels = [stored[node.input[1]] for node in graph.node if node.op_type == "Conv"]
    return dict(zip(order, map(torch.tensor, kernels), strict=True))


def network_for(recipe: Recipe) -> Network:
    """An untrained network."""
    torch.manual_seed(recipe.seed)
    has_neighbours = any(source.planes > 1 for source in recipe.sources)
    return Network(recipe.bounded, has_neighbours, recipe.lean)


def inherit(network: Network, start: Mapping[str, Tensor]) -> None:
    """Take over these kernels. One that is too wide gives its middle, and half of the rest."""
    own = network.state_dict()
    for name, kernel in start.items():
        if kernel.shape != own[name].shape:
            kernel = kernel[..., 1:2, 1:2].lerp(kernel.sum((2, 3), keepdim=True), 0.5)
        own[name].copy_(kernel)


def temper(network: Network, start: Path, share: float) -> None:
    """Move the weights this share of the way back to those in `start`."""
    first, last = read_network(start), network.state_dict()
    network.load_state_dict(last | {name: last[name].lerp(first[name], share) for name in first})


def train(recipe: Recipe, checkpoint: Path, start: Mapping[str, Tensor]) -> Network:
    """Train from the kernels in `start` and random others, or go on from the checkpoint."""
    network = network_for(recipe)
    optimiser, first = Optimiser(network), 0
    if checkpoint.exists():
        state = torch.load(checkpoint)
        if state["recipe"] != repr(recipe):
            raise SystemExit(
                f"{checkpoint} is of another run, {state['recipe']}; use a new folder."
            )
        network.load_state_dict(state["network"])
        optimiser.restore(state["optimiser"])
        first = state["step"]
    else:
        inherit(network, start)
    stacks = [
        load_stacks(checkpoint.with_name(name), MIXTURES[name], recipe.seed, count, planes)
        for name, count, planes, _, _ in recipe.sources
    ]
    losses = []
    for step in range(first, recipe.steps):
        rng, turn = np.random.default_rng([recipe.seed, step, 2]), step % len(stacks)
        source = recipe.sources[turn]
        batch = cut_batch(stacks[turn], rng, source.crops, source.side, recipe.bounded)
        loss = loss_of(network, *tensors(batch))
        if recipe.steadied and step >= STEADY_FROM * recipe.steps:
            loss = loss + STEADY_WEIGHT * unsteadiness(
                network, *cut_views(stacks[0], rng, STEADY_IMAGES)
            )
        loss.backward()
        optimiser.step(recipe.rate * min((step + 1) / WARM_UP, 1 - step / recipe.steps))
        losses.append(loss.item())
        if (done := step + 1) % CHECKPOINT_EVERY == 0 or done == recipe.steps:
            state = {"network": network.state_dict(), "optimiser": optimiser.state()}
            partial = checkpoint.with_suffix(".partial")
            torch.save(state | {"step": done, "recipe": repr(recipe)}, partial)
            partial.replace(checkpoint)
            minutes = time.process_time() / 60
            print(f"step {done}: loss {np.mean(losses):.4f}, {minutes:.1f} min of CPU", flush=True)
            losses = []
    return network
