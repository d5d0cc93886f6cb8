"""A 3D volume whose slices are three times as far apart as its pixels."""

import numpy as np
import SimpleITK as sitk
from figure import save_figure

import itk_mld
from itk_mld.evaluation import simulate

SPACING = (0.2, 0.2, 0.6)  # In mm, x first.
z, y, x = np.meshgrid(
    *((np.arange(n) - n / 2) * step for n, step in zip((32, 96, 96), SPACING[::-1], strict=True)),
    indexing="ij",
)
cyst = x**2 + y**2 + z**2 < 5**2
lesion = (x - 6) ** 2 + y**2 + (z - 6) ** 2 < 2**2
scan = simulate(-12.0 * cyst + 9.0 * lesion, psf=(0.5, 1, 1.5), realisations=20)
volume = sitk.GetImageFromArray(scan.image)
volume.SetSpacing(SPACING)

clean = itk_mld.denoise(volume)
slices = itk_mld.denoise(volume, time_axis=2, temporal_radius=0)  # Each alone, for comparison.

panels, error = {}, {}
for name, image in {"Input": volume, "Slice by slice": slices, "In 3D": clean}.items():
    voxels = sitk.GetArrayFromImage(image)
    error[name] = np.sqrt(np.mean((voxels - scan.truth) ** 2))
    print(f"{name}: RMS error {error[name]:.1f} grey levels")
    panels[f"{name}: a cut across the slices"] = voxels[:, 48]
save_figure(__file__, panels, limits=(60, 230), aspect=SPACING[2] / SPACING[0])
