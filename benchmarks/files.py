"""Start-up time and peak memory of `itk-mld denoise`, each beside a peer. POSIX only.

python benchmarks/files.py [FRAMES]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROUNDS = 5
ENDINGS = (".dcm", ".nii.gz", ".nrrd", ".mha", ".png", ".tif")
BASELINE = ("-c", "import SimpleITK, numba")
COPY = "import SimpleITK as s, sys; s.WriteImage(s.ReadImage(sys.argv[1]), sys.argv[2])"
MAKE = """
import sys, warnings
import numpy as np
from itk_mld.evaluation import simulate
from itk_mld.io import ImageFile, write_image

warnings.simplefilter("ignore")
frame = simulate("vessel", (512, 512)).image
frame = np.interp(frame, (frame.min(), frame.max()), (0, 255)).astype(np.uint8)
for name in sys.argv[2:]:
    count = int(sys.argv[1])
    cine = np.broadcast_to(frame, (count, *frame.shape))
    write_image(ImageFile(cine, "TYX") if count > 1 else ImageFile(frame, "YX"), name)
"""


def run(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak megabytes of one Python process."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 977)


def denoise(source: Path, *flags: str) -> tuple[float, float]:
    """Run the command on a file."""
    target = source.with_name(f"clean-{source.name}")
    return run("-m", "itk_mld", "denoise", source, target, "--overwrite", *flags)


def main(frames: int) -> None:
    """Print both tables."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stills = [folder / f"frame{ending}" for ending in ENDINGS]
        run("-c", MAKE, 1, *stills)
        denoise(stills[0])  # Warms numba's cache.
        print("One 512 x 512 frame, beside importing SimpleITK and numba")
        for ending, still in zip(ENDINGS, stills, strict=True):
            rounds = [(denoise(still)[0], run(*BASELINE)[0]) for _ in range(ROUNDS)]
            ours, theirs = map(min, zip(*rounds, strict=True))
            print(f"{ending:8} {ours:5.2f} s / {theirs:4.2f} s = {ours / theirs:.1f}")
        size = frames * 512 * 512 / 1e6
        print(f"Peak memory on {frames} frames ({size:.0f} MB), beside a copy by SimpleITK")
        for ending in (".dcm", ".nrrd"):
            cine = folder / f"cine{ending}"
            run("-c", MAKE, frames, cine)
            # The memory does not depend on the number of iterations.
            ours = denoise(cine, "--tolerance", "0", "--number-of-iterations", "1")[1]
            theirs = run("-c", COPY, cine, folder / "copy.nrrd")[1]
            print(
                f"{ending:8} {ours:5.0f} MB / {theirs:4.0f} MB = {ours / theirs:.1f}, "
                f"{ours / size:.1f} times the pixels"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 4000)
