"""Fits the classifier of speckle on simulated images, in a few minutes on one core.

python -m training.decision WORK_FOLDER itk_mld/noise/decision/classifier.npz
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from itk_mld.noise.decision.classifier import ATTENTION, Weights, log_odds
from itk_mld.noise.decision.tiles import OCTAVES, Tiles
from training.decision.examples import SPECKLED, examples
from training.simulator.fields import Array

NETWORKS, WIDTH, CODE = 3, 64, 20
EPOCHS, BATCH, RATE, DECAY = 14, 128, 8e-3, 0.05
DRAWN = 12  # Tiles of each octave that a step sees.
# Noise on the standardised features, for each tile and for a whole image. Real images differ from
# simulated ones, so no answer may rest on a fine distinction.
JITTER, SHIFT = 0.15, 0.15
FALSE_ALARM_COST = 2.0  # Taking anatomy for speckle, over missing speckle.
HELD_OUT = 10  # Every tenth image is kept for the printed errors.


class Network(nn.Module):
    """`classifier.log_odds` for one network, on tiles as (image, octave, tile, feature)."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(features, WIDTH, bias=False), nn.Linear(WIDTH, CODE + 1)
        self.by_octave = nn.Parameter(torch.zeros(OCTAVES, 1, WIDTH))
        self.third, self.last = nn.Linear(2 * OCTAVES * CODE, WIDTH), nn.Linear(WIDTH, 1)

    def forward(self, features: Tensor, weights: Tensor) -> Tensor:
        """The log-odds of each image."""
        output = self.second((self.first(features) + self.by_octave).relu())
        codes, attention = output[..., 1:].relu(), (ATTENTION * output[..., 0].tanh()).exp()
        shares = torch.stack([weights, weights * attention], dim=2)
        means = shares @ codes / (shares.sum(dim=-1, keepdim=True) + 1e-6)
        return self.last(self.third(means.flatten(1)).relu())[:, 0]

    def arrays(self, mean: Array, spread: Array) -> dict[str, Array]:
        """The weights as the package takes them, for features that are not standardised."""
        own = {name: value.numpy() for name, value in self.state_dict().items()}
        first = own["first.weight"].T / spread[:, None]
        arrays = {"first": first, "by_octave": own["by_octave"][:, 0] - mean @ first}
        for name in ("second", "third", "last"):
            arrays |= {name: own[f"{name}.weight"].T, f"{name}_bias": own[f"{name}.bias"][None]}
        return arrays


def fit(images: Sequence[Tiles], speckled: Sequence[bool], seed: int, epochs: int) -> Weights:
    """The weights of all the networks."""
    rows = np.concatenate([tiles.features for tiles in images])
    mean, spread = rows.mean(axis=0, dtype=np.float64), rows.std(axis=0, dtype=np.float64)
    features = torch.from_numpy(((rows - mean) / spread).astype(np.float32))
    weights = torch.from_numpy(np.concatenate([tiles.weights for tiles in images]))
    counts = torch.tensor(np.array([np.bincount(t.octaves, minlength=OCTAVES) for t in images]))
    starts = counts.flatten().cumsum(0).view_as(counts) - counts
    labels = torch.tensor(speckled, dtype=torch.float32)
    costs = labels + FALSE_ALARM_COST * (1 - labels)
    torch.manual_seed(seed)
    jitter, fitted = JITTER * torch.randn(2 * BATCH, OCTAVES, DRAWN, len(mean)), []
    for _ in range(NETWORKS):
        network = Network(len(mean))
        optimiser = torch.optim.AdamW(network.parameters(), weight_decay=DECAY, fused=True)
        steps = [batch for _ in range(epochs) for batch in torch.randperm(len(images)).split(BATCH)]
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, len(steps))
        for step, batch in enumerate(steps):
            count = counts[batch, :, None]
            evenly = (torch.arange(DRAWN) + torch.rand(len(batch), OCTAVES, DRAWN)) / DRAWN
            drawn = (starts[batch, :, None] + (evenly * count).long()).clamp(max=len(rows) - 1)
            seen = features[drawn] + jitter[step % BATCH :][: len(batch)]
            seen += SHIFT * torch.randn(len(batch), 1, 1, len(mean))
            answers = network(seen, weights[drawn] * (count > 0))
            loss = nn.functional.binary_cross_entropy_with_logits(
                answers, labels[batch], costs[batch]
            )
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
        fitted.append(network.arrays(mean, spread))
    return {name: np.array([each[name] for each in fitted], np.float32) for name in fitted[0]}


def main() -> None:
    """Simulate, fit, save, and print the errors on the images that were held out."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="Keeps the simulated images.")
    parser.add_argument("output", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    drawn = list(examples(options.seed, options.folder))
    taught = [(name, tiles) for name, index, tiles in drawn if index % HELD_OUT]
    labels = [name in SPECKLED for name, _ in taught]
    weights = fit([tiles for _, tiles in taught], labels, options.seed, EPOCHS)
    np.savez(options.output, allow_pickle=False, **weights)
    wrong: dict[str, list[bool]] = {}
    for name, index, tiles in drawn:
        if index % HELD_OUT == 0:
            wrong.setdefault(name, []).append((log_odds(tiles, weights) > 0) != (name in SPECKLED))
    for name, errors in wrong.items():
        print(f"{name:14}{sum(errors):4} of {len(errors)} wrong")


if __name__ == "__main__":
    main()
