"""The MLD paper's Table 2 on your cine: each frame's correlation with its low frequencies."""

from __future__ import annotations

import numpy as np
from report import options, panels, print_table, save

import itk_mld
from itk_mld import evaluation

PAPER = {"tv-l1": "0.890 to 0.948", "mld": "0.942 to 0.959"}


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("cine", help="A file of 2D frames, in any format that itk_mld reads.")
    arguments = parser.parse_args()
    image = itk_mld.read_image(arguments.cine)
    grey = image.pixels.mean(-1) if image.axes.endswith("C") else image.pixels
    cine = np.float32(grey).reshape(-1, *grey.shape[-2:])
    cine = cine[np.ptp(cine, axis=(1, 2)) > 0]
    cine = (cine - cine.min()) / np.ptp(cine)

    def correlations(result: np.ndarray) -> np.ndarray:
        return np.array(list(map(evaluation.low_pass_correlation, result, cine)))

    grid = {"alpha": np.arange(1, 11) / 10}
    found = evaluation.search(cine, grid, lambda j: correlations(j).mean(), "tv-l1", time_axis=0)
    best, _ = found.highest()
    runs = [
        ("no filter", "", {"strength": 0}),
        (f"TV-L1, best alpha={best['alpha']}", PAPER["tv-l1"], {"method": "tv-l1", **best}),
        ("MLD, in-vivo preset", PAPER["mld"], {"preset": "in-vivo"}),
        ("The default network", "", {}),
    ]
    rows, images = [], {}
    for name, reported, keywords in runs:
        result = itk_mld.denoise(cine, time_axis=0, **keywords)
        values, images[name] = correlations(result), result[len(cine) // 2]
        rows.append((name, reported, f"{values.mean():.3f} ± {values.std():.3f}"))
    print_table(("Method", "Paper, six studies", f"Ours, {len(cine)} frames"), rows)
    save(panels(images, 4, 0, 1), arguments.output, "mld-table2.png")


if __name__ == "__main__":
    main()
