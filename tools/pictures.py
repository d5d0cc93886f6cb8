"""The manual's pictures of what the default does, and of where it fails. `figures.py` runs it.

    python tools/pictures.py NAME FOLDER

The real images are those that pydicom installs. The others are simulated.
"""

from __future__ import annotations

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from pydicom.data import get_testdata_file

import itk_mld
from itk_mld import cli
from itk_mld.evaluation import simulate

NODE, HEART = "examples_jpeg2k.dcm", "examples_ybr_color.dcm"
HEAD, SPINE, ABDOMEN = "J2K_pixelrep_mismatch.dcm", "CT_small.dcm", "examples_overlay.dcm"
# The black and the white of each window, in HU or the image's own units.
BRAIN, SOFT_TISSUE, MR_WINDOW, B_MODE = (0, 80), (-160, 240), (0, 700), (0, 255)
POSTERIOR_FOSSA = np.s_[215:425, 125:395]
LABEL, GAP = 24, 4  # Pixels.


def sample(name):
    """The path of a file that pydicom installs."""
    return str(get_testdata_file(name, download=False))


def pixels(name):
    return itk_mld.read_image(sample(name)).pixels


def panel(title, values, window=B_MODE):
    """A title, and grey or RGB values in a window."""
    shown = np.interp(values, window, (0, 255))
    return title, Image.fromarray(np.rint(shown).astype(np.uint8))


def sheet(rows, width):
    """Rows of panels, each of this width."""
    heights = [round(width * image.height / image.width) for (_, image), *_ in rows]
    size = (width + GAP) * max(map(len, rows)) - GAP, sum(heights) + (LABEL + GAP) * len(rows)
    drawn = Image.new("RGB", size, "white")
    pen, font, top = ImageDraw.Draw(drawn), ImageFont.load_default(15), GAP
    for row, height in zip(rows, heights, strict=True):
        for column, (title, image) in enumerate(row):
            left = column * (width + GAP)
            pen.text((left + 2, top + 3), title, "black", font)
            drawn.paste(image.resize((width, height)), (left, top + LABEL))
        top += height + LABEL + GAP
    return drawn


def start(folder):
    """What the first command of docs/start.md draws."""
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "node.dcm")
        source.write_bytes(Path(sample(NODE)).read_bytes())
        arguments = [source, Path(scratch, "clean.dcm"), "--preview", folder / "start.png"]
        if cli.main(["denoise", *map(str, arguments), "--overwrite", "--quiet"]):
            sys.exit(1)


def strengths(folder):
    image, part = pixels(NODE), np.s_[108:334, 46:316]
    row = [panel("Input", image[part])]
    for strength in (0.6, 1, 3):
        clean = itk_mld.denoise(image, modality="US", strength=strength)
        row.append(panel(f"strength={strength}", clean[part]))
    sheet([row], 270).save(folder / "strengths.png")


def cine(folder):
    source, part = itk_mld.read_image(sample(HEART)), np.s_[24:212, 84:244]
    frames = np.asarray(source.pixels)
    versions = {
        "Input": frames,
        "temporal_radius=0": itk_mld.denoise(frames, time_axis=0, modality="US", temporal_radius=0),
        "Default": itk_mld.denoise(frames, time_axis=0, modality="US"),
    }
    shown = list(versions.items())
    first, *others = (
        sheet([[panel(title, each[time][part], (0, 200)) for title, each in shown]], 160)
        .convert("L")
        .point(lambda grey: round(grey / 5) * 5)  # 52 greys make the file much smaller.
        for time in range(len(frames))
    )
    half_speed = 2000 * np.diff(source.frame_times).mean()
    first.save(
        folder / "cine.gif", save_all=True, append_images=others, duration=half_speed, loop=0
    )


def ct_mr(folder):
    head, abdomen = pixels(HEAD), pixels(ABDOMEN)
    noise = np.random.default_rng(0).normal(0, 30, (2, *abdomen.shape))
    noisy = np.hypot(abdomen + noise[0], noise[1])
    heads = {
        "Head CT, 0 to 80 HU": head,
        "Default": itk_mld.denoise(head, modality="CT"),
        "strength=0.6": itk_mld.denoise(head, modality="CT", strength=0.6),
    }
    abdomens = {
        "MR": abdomen,
        "With Rician noise added": noisy,
        "Default, on the noisy image": itk_mld.denoise(noisy, modality="MR"),
    }
    rows = [
        [panel(title, each[POSTERIOR_FOSSA], BRAIN) for title, each in heads.items()],
        [panel(title, each[50:260, 40:310], MR_WINDOW) for title, each in abdomens.items()],
    ]
    sheet(rows, 320).save(folder / "ct-mr.png")


def failures(folder):
    def pair(title, image, part=np.s_[:], window=B_MODE, modality="US"):
        result = itk_mld.denoise(image, modality=modality)
        return [panel(title, image[part], window), panel("After", result[part], window)]

    def scanned(decibels):
        return simulate(decibels, psf=(1.3, 2.2), dynamic_range=50, grey_map=1.3).image

    y, x = np.mgrid[:192, :192]
    lesions = scanned(-7.0 * (np.hypot(y % 64 - 32, x % 64 - 32) < 7))
    marked = scanned(np.zeros((192, 192))).copy()
    for row, column, grey in ((96, 80, 160), (96, 112, 255)):
        marked[row - 5 : row + 6, column] = marked[row, column - 5 : column + 6] = grey
    pairs = [
        pair("1. Layers of tissue", pixels(NODE), np.s_[225:335, 330:440], (0, 160)),
        pair("2. One frame of a heart", pixels(HEART)[12], np.s_[70:180, 115:225], (0, 130)),
        pair("3. Nine small lesions", lesions, window=(0, 180)),
        pair("4. Two callipers", marked, np.s_[64:128, 64:128]),
        pair("5. CT, -160 to 240 HU", pixels(SPINE), window=SOFT_TISSUE, modality="CT"),
        pair("6. MR, given as ultrasound", pixels(ABDOMEN), np.s_[40:260, 150:370], MR_WINDOW),
    ]
    rows = [left + right for left, right in zip(pairs[::2], pairs[1::2], strict=True)]
    sheet(rows, 232).save(folder / "failures.png")


PICTURES = {
    "start": start,
    "strengths": strengths,
    "cine": cine,
    "ct-mr": ct_mr,
    "failures": failures,
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*(tissue region|no pixel spacing)")  # True of these files.
    PICTURES[sys.argv[1]](Path(sys.argv[2]))
