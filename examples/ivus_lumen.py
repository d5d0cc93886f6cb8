"""Segment the lumen in an IVUS pullback, with SimpleITK's own filters after denoising."""

import numpy as np
import SimpleITK as sitk
from figure import save_figure

import itk_mld
from itk_mld.evaluation import simulate

FRAMES, SIZE = 16, 160
scan = simulate("vessel", (FRAMES, SIZE, SIZE), psf=(0, 1, 1.5))
truth = np.isin(scan.echogenicity, (-16, -28))  # Blood and catheter, in decibels.
pullback = sitk.GetImageFromArray(scan.image)
pullback.SetSpacing((0.04, 0.04, 0.5))

clean = itk_mld.denoise(pullback, time_axis=2)


def segment(image):
    """Grow the dark region around the catheter, and fill its holes frame by frame."""
    catheter = [(SIZE // 2, SIZE // 2, frame) for frame in range(FRAMES)]
    grown = sitk.ConnectedThreshold(image, catheter, lower=0, upper=132)
    frames = [sitk.BinaryFillhole(grown[:, :, frame]) for frame in range(FRAMES)]
    return sitk.GetArrayFromImage(sitk.JoinSeries(frames)) > 0


panels, outlines, dice = {}, {}, {}
for name, image in {"Raw": pullback, "Denoised": clean}.items():
    lumen = segment(image)
    dice[name] = 2 * (lumen & truth).sum() / (lumen.sum() + truth.sum())
    print(f"{name}: Dice {dice[name]:.3f}, mean area {lumen.sum() * 0.04**2 / FRAMES:.2f} mm2")
    for frame in (0, FRAMES - 1):
        title = f"{name}, frame {frame}"
        panels[title] = sitk.GetArrayFromImage(image)[frame]
        outlines[title] = {"orange": lumen[frame], "cyan": truth[frame]}
save_figure(__file__, panels, outlines=outlines, columns=4)
