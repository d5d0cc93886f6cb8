"""Live video in the Slicer module: how many frames a slice view shows denoised, and how many raw.

    python benchmarks/slicer_live.py

A timer writes simulated frames into a volume, as OpenIGTLink does, and draws the slice view after
each. The scene and the slice view are Slicer's own code; the rest is the tests' stand-in for the
application (the extra `slicer-test`). It fails below half of the frames, or at one raw frame.
"""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import time
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from itk_mld.evaluation import phantom, simulate

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests" / "slicer"))
from scene_data import add_volume, voxels
from slicer_app import Session, choose_method, settle, slicer, strict_qt

DISTINCT_FRAMES = 12  # They are played in a loop.
TARGET = 0.5  # The share of frames that must be shown denoised.


def stream(width: int, height: int) -> list[Any]:
    """Frames that share half their speckle with the last, so the network uses its neighbours."""
    scene = phantom("cysts", (height, width))
    looks = [simulate(np.roll(scene, 2 * n, axis=1), seed=n).image for n in range(DISTINCT_FRAMES)]
    return [(looks[n - 1] // 2 + looks[n] // 2)[None] for n in range(DISTINCT_FRAMES)]


def play(session: Any, volume: Any, frames: list[Any], rate: float, count: int) -> tuple[int, int]:
    """Offer `count` frames on time. Returns how many were shown denoised, and how many raw."""
    layers = session.views["Red"].GetSliceCompositeNode()
    raw = {zlib.crc32(frame) for frame in frames}
    shown: list[int] = []
    loop, timer = strict_qt.QtCore.QEventLoop(), strict_qt.QtCore.QTimer()
    start, last = time.monotonic(), -1

    def next_frame() -> None:
        nonlocal last
        due = int((time.monotonic() - start) * rate)  # A source does not wait for a busy receiver.
        if due >= count:
            loop.quit()
        elif due > last:
            last = due
            slicer.util.updateVolumeFromArray(volume, frames[due % len(frames)])
            session.views["Red"].GetImageDataConnection().GetProducer().Update()
            shown.append(zlib.crc32(voxels(layers.GetNthLayerVolume(layers.LayerBackground))))

    timer.setTimerType(strict_qt.QtCore.Qt.PreciseTimer)
    timer.timeout.connect(next_frame)
    timer.start(2)
    loop.exec()
    timer.stop()
    new = [now for before, now in zip([None, *shown], shown, strict=False) if now != before]
    return sum(each not in raw for each in new), sum(each in raw for each in shown)


def main() -> int:
    """Measure Preview and Live."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--size", type=int, nargs=2, default=(640, 480), metavar=("W", "H"))
    parser.add_argument("--rate", type=float, default=30.0, help="Frames a second.")
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    frames = stream(*options.size)
    count, passed = round(options.rate * options.seconds), True
    width, height = options.size
    print(f"{width} x {height} at {options.rate:g} frames a second, {os.cpu_count()} cores")
    print("| Button | Frames | Shown denoised | Shown raw |\n|---|---|---|---|")
    for button in ("preview", "live"):
        with tempfile.TemporaryDirectory() as folder:
            session = Session(Path(folder))
            volume = add_volume(frames[-1], np.diag([0.2, 0.2, 1.0, 1.0]))
            session.add_view(size=(width, height))
            widget = session.show(volume)
            choose_method(widget, options.method)
            getattr(widget.panel, button).click()
            settle(widget)  # The first frame loads the method and estimates the noise.
            denoised, raw = play(session, volume, frames, options.rate, count)
            session.close()
        print(f"| {button.title()} | {count} | {denoised} ({denoised / count:.0%}) | {raw} |")
        passed &= denoised >= TARGET * count and raw == 0
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
