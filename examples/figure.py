"""Draws an example's figure, into the folder named on the command line or `examples/output`."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def save_figure(script, panels, *, outlines=None, limits=(0, 255), aspect=1.0, columns=3):
    """Draw `panels`, grey or RGB arrays by title. `outlines` gives titles masks by colour."""
    rows = -(-len(panels) // columns)
    height, width = next(iter(panels.values())).shape[:2]
    size = 3.2 * columns, rows * (3.1 * aspect * height / width + 0.4)
    figure = Figure(size, dpi=80, layout="constrained")
    for number, (title, pixels) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.imshow(pixels, cmap="gray", vmin=limits[0], vmax=limits[1], aspect=aspect)
        for colour, mask in (outlines or {}).get(title, {}).items():
            axes.contour(np.asarray(mask, float), [0.5], colors=colour, linewidths=1)
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "output"
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{Path(script).stem}.png"
    figure.savefig(path)
    print(f"Wrote {path}")
