"""The measures of the Retinex paper's Table 1, on a simulated scan of cysts."""

from __future__ import annotations

import numpy as np
from report import options, panels, print_table, save
from scipy import ndimage

import itk_mld
from itk_mld import evaluation

# The keywords of each run; and the entropy, GCF, ENL and CNR of the paper's first image.
RUNS = {
    "input": ({"strength": 0}, ("",) * 4),
    "SRAD": ({"method": "srad"}, (6.71, 7.63, 48.7, 6.88)),
    "DPAD": ({"method": "srad", "variant": "dpad"}, (6.78, 7.64, 47.7, 6.81)),
    "OBNLM": ({"method": "obnlm"}, (6.80, 7.85, 44.2, 6.62)),
    "Retinex, paper preset": ({"method": "retinex", "preset": "paper"}, (7.71, 8.24, 413.3, 15.87)),
    "Retinex, no parameters": ({"method": "retinex"}, ("",) * 4),
}


def main() -> None:
    arguments = options(__doc__, size=384).parse_args()
    scan = evaluation.simulate("cysts", (arguments.size,) * 2)
    margin = max(arguments.size // 64, 1)
    tissue, cysts = (
        ndimage.binary_erosion(scan.echogenicity == level, iterations=margin) for level in (0, -9)
    )
    rows, images = [], {}
    for name, (keywords, paper) in RUNS.items():
        image = images[name] = itk_mld.denoise(scan.image, **keywords)
        ours = (
            evaluation.entropy(image),
            evaluation.gcf(image),
            evaluation.enl(image, tissue),
            evaluation.cnr(image, cysts, tissue),
        )
        cells = [
            f"{x:.{2 if x < 20 else 0}f}" + (f" ({y})" if y else "")
            for x, y in zip(ours, paper, strict=True)
        ]
        blurred = (ndimage.gaussian_filter(np.float32(a), 2) for a in (image, scan.truth))
        rows.append((name, *cells, f"{evaluation.edge_correlation(*blurred):.2f}"))
    print_table(("Ours (paper)", "Entropy", "GCF", "ENL", "CNR", "Edge correlation"), rows)
    save(panels(images, 3, 0, 255), arguments.output, "retinex-table1.png")


if __name__ == "__main__":
    main()
