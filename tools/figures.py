"""Redraws the pictures in docs/figures, and prints the tables of the paper scripts.

    python tools/figures.py [NAME ...]

A name is `demo`, one in `pictures.py`, or that of an example, such as `ivus_lumen`. Without any,
all are drawn, which takes some minutes. `tests/slicer/render_panel.py` draws the Slicer panel.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from pictures import PICTURES
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
FIGURES = ROOT / "docs" / "figures"
WITH_OUTPUT_FLAG = (
    "compare_methods",
    "papers/mld_table1",
    "papers/charbonnier_table1",
    "papers/sylvester_monte_carlo",
    "papers/retinex_table1",
)


def commands(folder: Path) -> dict[str, list[str | Path]]:
    """Python's arguments that draw each picture into a folder."""
    found: dict[str, list[str | Path]] = {"demo": ["-m", "itk_mld", "demo", folder / "demo.png"]}
    found |= {name: [ROOT / "tools" / "pictures.py", name, folder] for name in PICTURES}
    for script in sorted((ROOT / "examples").glob("*.py")):
        if b"from figure " in script.read_bytes():
            found[script.stem] = [script, folder]
    for name in WITH_OUTPUT_FLAG:
        found[Path(name).name] = [ROOT / "examples" / f"{name}.py", "--output", folder]
    return found


def with_palette(picture: Image.Image) -> Image.Image:
    """One byte for each pixel. Half of the palette is grey, so that tissue shows no bands."""
    values = np.asarray(picture.convert("RGB"))
    is_coloured = np.ptp(values, axis=-1) > 2
    indices = values[..., 1] // 2
    palette = np.repeat(np.rint(np.linspace(0, 255, 128)), 3).astype(int).tolist()
    if is_coloured.any():
        colours = Image.fromarray(values[is_coloured][None]).quantize(128)
        indices[is_coloured] = 128 + np.asarray(colours)[0]
        palette += colours.getpalette()[: 3 * 128]
    indexed = Image.fromarray(indices)
    indexed.putpalette(palette)
    return indexed


def redraw(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, *commands(Path(folder))[name]], check=True)
        for path in Path(folder).iterdir():
            if path.suffix == ".png":
                with Image.open(path) as picture:
                    with_palette(picture).save(FIGURES / path.name, optimize=True)
            else:
                (FIGURES / path.name).write_bytes(path.read_bytes())


if __name__ == "__main__":
    known = commands(FIGURES)
    if unknown := [name for name in sys.argv[1:] if name not in known]:
        sys.exit(f"There is no picture {unknown[0]}; choose from {', '.join(known)}.")
    for name in sys.argv[1:] or known:
        redraw(name)
