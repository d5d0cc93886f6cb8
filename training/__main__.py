"""Makes new weights: simulates images, trains four networks, and writes one ONNX file.

    python -m training FOLDER

FOLDER takes the images (18 GB), the checkpoints and weights.onnx. The same command goes on where
it was stopped. With --only, several processes can train a network each.
"""

from __future__ import annotations

import argparse
import json
from dataclasses import asdict, replace
from pathlib import Path

import torch

from training.export import NETWORKS, export
from training.fitting import read_network, temper, train
from training.network import Network, Residual
from training.recipes import RECIPES, START, TEMPERING


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=NETWORKS, help="train this network, and write no file")
    parser.add_argument("--name", default="own", help="of the weights, for reports")
    parser.add_argument("--seed", type=int, default=RECIPES["frame"].seed)
    parser.add_argument("--length", type=float, default=1.0, help="multiplies the steps")
    parser.add_argument("--from-nothing", action="store_true", help="not from the weights of 0.2")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--bfloat16", action="store_true", help="faster, if the processor has it")
    options = parser.parse_args(arguments)
    options.folder.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(options.threads)
    Residual.bfloat16 = options.bfloat16
    torch.set_flush_denormal(True)
    recipes = {
        name: replace(recipe, seed=options.seed, steps=round(options.length * recipe.steps))
        for name, recipe in RECIPES.items()
    }
    start = None if options.from_nothing else START

    def trained(name: str) -> Network:
        if after := recipes[name].after:
            kernels = trained(after).state_dict()
        else:
            kernels = read_network(start) if start else {}
        return train(recipes[name], options.folder / f"{name}.pt", kernels)

    networks = {name: trained(name) for name in NETWORKS if options.only in (None, name)}
    if not options.only:
        if start:
            temper(networks["frame"], start, TEMPERING)
        path = options.folder / "weights.onnx"
        told: dict[str, object] = {"command": parser.prog, "start": start and start.stem}
        told |= {n: asdict(each) for n, each in recipes.items()}
        export(networks, path, options.name, json.dumps(told))
        print(f"Give weights={str(path)!r} to use them.")


if __name__ == "__main__":
    main()
