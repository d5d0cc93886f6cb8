"""Makes the weights from nothing: simulates the pairs, trains, and writes an ONNX file.

    python -m training FOLDER

FOLDER takes the pairs (4 GB) and a checkpoint. The same command goes on where it was stopped.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pixel_unshuffle

from training.data import cut_batch, load_pairs
from training.network import Network
from training.optimiser import Optimiser
from training.steadiness import cut_views, unsteadiness

# The number and the side of the crops in a batch, in turn. Small crops give more variety, and
# large ones show the coarse levels something other than borders.
BATCHES = ((16, 128), (16, 128), (5, 224))
WARM_UP = 100  # Steps.
# In the last part of the training, each step also takes this many images for `unsteadiness`.
STEADY_FROM, STEADY_IMAGES, STEADY_WEIGHT = 0.75, 2, 5.0
CHECKPOINT_EVERY = 250  # Steps.
LEAST_GRADIENT = 0.02  # Compiled over plain. At random weights, rounding can halve it.
# An error below this, in squared grey levels and as a share of the noise's variance, is not worth
# lowering. Without a floor, flat and clean images would take over the loss.
ERROR_FLOOR, ERROR_FLOOR_OF_NOISE = 0.3, 0.005

Loss = Callable[..., Tensor]


@dataclass(frozen=True)
class Recipe:
    """What the weights depend on. The defaults made the shipped ones."""

    seed: int = 1
    pairs: int = 16_000
    steps: int = 48_000
    rate: float = 0.005


def loss_of(network: Network, noisy: Tensor, target: Tensor, counts: Tensor) -> Tensor:
    """The logarithm of each crop's mean squared error, so that every decibel counts alike."""
    result = network(noisy)
    area = counts.sum((1, 2, 3)) + 1
    error, noise = (
        (counts * (each - target) ** 2).sum((1, 2, 3)) / area for each in (result, noisy)
    )
    weight = area / counts[0].numel()
    return (weight * torch.log(error + ERROR_FLOOR + ERROR_FLOOR_OF_NOISE * noise)).mean()


def check_gradients(plain: Loss, compiled: Loss, network: Network, *batch: Tensor) -> None:
    """Stop if compiling loses a gradient. The other layers would go on learning, and hide it."""
    weights = dict(network.named_parameters())
    gradients = (
        torch.autograd.grad(each(network, *batch), list(weights.values()))
        for each in (plain, compiled)
    )
    for name, right, found in zip(weights, *gradients, strict=True):
        if not found.norm() >= LEAST_GRADIENT * right.norm():
            raise SystemExit(f"Compiling loses the gradient of {name}; give --no-compile.")


def compile_checked(plain: Loss) -> Loss:
    """Compile a loss, and check its gradients on the first batch of each size."""
    compiled, checked = torch.compile(plain, dynamic=False), set[torch.Size]()

    def loss(network: Network, *batch: Tensor) -> Tensor:
        if batch[0].shape not in checked:
            check_gradients(plain, compiled, network, *batch)
            checked.add(batch[0].shape)
        return compiled(network, *batch)

    return loss


def train(recipe: Recipe, folder: Path, compiled: bool) -> Network:
    """Train, or go on from the folder's checkpoint."""
    pairs = list(load_pairs(folder, recipe.seed, recipe.pairs))
    checkpoint = folder / "checkpoint.pt"
    torch.manual_seed(recipe.seed)
    network = Network()
    optimiser, first = Optimiser(network), 0
    if checkpoint.exists():
        state = torch.load(checkpoint)
        if state["recipe"] != asdict(recipe):
            raise SystemExit(
                f"{checkpoint} is of another run, {state['recipe']}; use a new folder."
            )
        network.load_state_dict(state["network"])
        optimiser.restore(state["optimiser"])
        first = state["step"]
    plain: list[Loss] = [loss_of, unsteadiness]
    error, unsteady = map(compile_checked, plain) if compiled else plain
    losses = []
    for step in range(first, recipe.steps):
        rng = np.random.default_rng([recipe.seed, step, 2])
        crops = cut_batch(pairs, rng, *BATCHES[step % len(BATCHES)])
        loss = error(network, *(pixel_unshuffle(torch.from_numpy(each), 2) for each in crops))
        if step >= STEADY_FROM * recipe.steps:
            loss = loss + STEADY_WEIGHT * unsteady(network, *cut_views(pairs, rng, STEADY_IMAGES))
        loss.backward()
        optimiser.step(recipe.rate * min((step + 1) / WARM_UP, 1 - step / recipe.steps))
        losses.append(loss.item())
        if (done := step + 1) % CHECKPOINT_EVERY == 0 or done == recipe.steps:
            state = {"network": network.state_dict(), "optimiser": optimiser.state()}
            torch.save(state | {"step": done, "recipe": asdict(recipe)}, folder / "partial.pt")
            (folder / "partial.pt").replace(checkpoint)
            minutes = time.process_time() / 60
            print(f"step {done}: loss {np.mean(losses):.4f}, {minutes:.1f} min of CPU", flush=True)
            losses = []
    return network


def export(network: Network, path: Path) -> None:
    """Write the network for ONNX Runtime."""
    sizes = {0: "count", 2: "rows", 3: "columns"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The tracing exporter is deprecated, but adds no paths.
        torch.onnx.export(
            network.eval(),
            (torch.zeros(1, 4, 32, 32),),
            path,
            input_names=["image"],
            output_names=["result"],
            dynamic_axes={"image": sizes, "result": sizes},
            opset_version=17,
            dynamo=False,
        )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("folder", type=Path)
    for field in fields(Recipe):
        parser.add_argument(f"--{field.name}", type=type(field.default), default=field.default)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument(
        "--no-compile", action="store_true", help="slower, but needs no C++ compiler"
    )
    options = parser.parse_args(arguments)
    options.folder.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(options.threads)
    torch.set_flush_denormal(True)
    recipe = Recipe(*(getattr(options, field.name) for field in fields(Recipe)))
    export(train(recipe, options.folder, not options.no_compile), options.folder / "network.onnx")
    print(f"To use it, give weights={str(options.folder / 'network.onnx')!r}.")


if __name__ == "__main__":
    main()
