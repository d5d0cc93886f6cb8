"""Every method at its automatic settings, on a real scan that pydicom installs."""

from __future__ import annotations

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from pydicom.data import get_testdata_file
from pydicom.pixels import pixel_array

import itk_mld

REGULARIZERS = "tv", "tgv", "patch"
METHODS = "obnlm", "srad", "tv-l1", "charbonnier", "sylvester", "retinex"
RUNS = {
    "learned (the default)": {},
    **{f"mld, {name}": {"regularizer": name} for name in REGULARIZERS},
    **{name: {"method": name} for name in METHODS},
    "srad, dpad": {"method": "srad", "variant": "dpad"},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("examples/output"), help="A folder.")
    folder = parser.parse_args().output
    scan = pixel_array(get_testdata_file("examples_jpeg2k.dcm", download=False))
    image = scan[108:334, 46:316]  # The left half of a lymph node.
    images = {"input": image}
    images |= {title: itk_mld.denoise(image, modality="US", **each) for title, each in RUNS.items()}
    figure = Figure(figsize=(11.6, 7.9), layout="constrained")
    for index, (title, pixels) in enumerate(images.items(), 1):
        figure.add_subplot(3, 4, index, title=title, xticks=[], yticks=[]).imshow(pixels)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "methods.png", dpi=90)
    print(f"Wrote {folder / 'methods.png'}")


if __name__ == "__main__":
    main()
