"""Every method with no parameters, on one simulated scan."""

from __future__ import annotations

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import itk_mld
from itk_mld import evaluation

METHODS = "mld", "sylvester", "charbonnier", "tv-l1", "srad", "obnlm", "retinex"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("examples/output"), help="A folder.")
    folder = parser.parse_args().output
    scan = evaluation.simulate("vessel", (256, 256), dynamic_range=55, grey_map=1.5)
    images = {"input": scan.image, "truth": scan.truth}
    images |= {method: itk_mld.denoise(scan.image, method) for method in METHODS}
    figure = Figure(figsize=(8.6, 9.2), layout="constrained")
    for index, (title, image) in enumerate(images.items(), 1):
        axes = figure.add_subplot(3, 3, index, title=title, xticks=[], yticks=[])
        axes.imshow(image, cmap="gray", vmin=0, vmax=255)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "methods.png", dpi=90)
    print(f"Wrote {folder / 'methods.png'}")


if __name__ == "__main__":
    main()
