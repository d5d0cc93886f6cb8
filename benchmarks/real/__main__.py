"""Scores on real images: against averaged references, against outlines, and in a cine.

    python benchmarks/real --references FOLDER --disk FILE --outlines FOLDER --cine FILE

Each input is optional. The peers take about ten minutes of CPU; `--peers FILE` keeps their scores
there for the next run.
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import peers
from outlines import Outlined, outlined
from references import Case, pairs, read, rotating_disk

import itk_mld

sys.path.append(str(Path(__file__).parent.parent))
from timing import print_table

OURS = {"`tv`": "tv", "`patch`": "patch", "Default": None}
Scores = dict[str, dict[str, float]]  # By family of filters, then by setting.


class PeerScores:
    """Scores the peers on an image, unless a file has their scores."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.known = json.loads(path.read_text()) if path and path.exists() else {}

    def of(self, key: str, image: Any, score: Callable[[Any], float], by_axis: bool) -> Scores:
        if key not in self.known:
            families = {"Blur": peers.blurs(image, by_axis), "SimpleITK": peers.simpleitk(image)}
            # Ours return the input's pixel type. Rounding can matter, so each peer gets both.
            self.known[key] = {
                family: {
                    f"{setting}{words}": score(form)
                    for setting, result in results
                    for words, form in (("", result), (", rounded", np.rint(result)))
                }
                for family, results in families.items()
            }
            if self.path:
                self.path.write_text(json.dumps(self.known))
        return self.known[key]


def ours(image: Any, **parameters: Any) -> list[Any]:
    return [itk_mld.denoise(image, regularizer=name, **parameters) for name in OURS.values()]


def report_references(title: str, cases: Sequence[Case], known: PeerScores) -> None:
    """Each peer gets the setting that is best for each image."""
    table = []
    for case in cases:
        tuned = known.of(f"{title} {case.name}", case.image, case.psnr, by_axis=True)
        best = [max(scores.values()) for scores in tuned.values()]
        table.append([case.psnr(case.image), *best, *map(case.psnr, ours(case.image))])
    rows = zip([*(case.name for case in cases), "Mean"], [*table, np.mean(table, 0)], strict=True)
    print_table(
        [f"{title}: PSNR in dB", "Raw", "Best blur", "SimpleITK's best", *OURS],
        ([name, *(f"{value:.2f}" for value in values)] for name, values in rows),
    )


def report_outlines(scans: Sequence[Outlined], known: PeerScores) -> None:
    """Each family of peers gets the one setting that is best over all scans."""
    tuned = [known.of(f"{s.group} {s.name}", s.image, s.dice, by_axis=False) for s in scans]
    columns = {"Raw": [scan.dice(scan.image) for scan in scans]}
    for family, settings in tuned[0].items():
        best = max(settings, key=lambda setting: sum(each[family][setting] for each in tuned))
        columns[f"{family} ({best})"] = [each[family][best] for each in tuned]
    results = ([*ours(s.image), itk_mld.denoise(s.image, strength=3)] for s in scans)
    scores = np.transpose([list(map(s.dice, each)) for s, each in zip(scans, results, strict=True)])
    table = np.array([*columns.values(), *scores]).T
    groups = np.array([scan.group for scan in scans])
    parts = {group: table[groups == group] for group in sorted(set(groups))}
    parts["All"] = table
    print_table(
        ["Dice", "Scans", *columns, *OURS, "`strength=3`"],
        (
            [name, str(len(part)), *(f"{v:.3f}" for v in part.mean(0))]
            for name, part in parts.items()
        ),
    )
    lead = table[:, -2] - table[:, 1]
    error = lead.std(ddof=1) / np.sqrt(len(lead))
    print(f"Default over the best blur: {lead.mean():+.3f}, standard error {error:.3f}\n")


def report_cine(frames: Any) -> None:
    """Flicker is the RMS second difference in time, which steady motion hardly raises."""
    tissue = frames.min(axis=0) > 0
    results = [each[:, tissue].astype(float) for each in (frames, *ours(frames, time_axis=0))]
    print_table(
        ["Grey levels", "Raw", *OURS],
        [
            ["Flicker", *(f"{np.diff(each, 2, axis=0).std():.2f}" for each in results)],
            ["Mean brightness", *(f"{each.mean():.2f}" for each in results)],
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--references", type=Path, help="subfolders with test.* and average.*")
    parser.add_argument("--disk", type=Path, help="the envelope of a rotating disk, as frames")
    parser.add_argument("--outlines", type=Path, help="subfolders with NAME.png and NAME_mask.png")
    parser.add_argument("--cine", type=Path)
    parser.add_argument("--peers", type=Path)
    options = parser.parse_args()
    known = PeerScores(options.peers)
    if options.references:
        report_references(options.references.name, list(pairs(options.references)), known)
    if options.disk:
        report_references("Rotating disk", list(rotating_disk(options.disk)), known)
    if options.outlines:
        report_outlines(list(outlined(options.outlines)), known)
    if options.cine:
        report_cine(read(options.cine))


if __name__ == "__main__":
    main()
