"""Register two frames whose speckle is independent, with `ImageRegistrationMethod`."""

import numpy as np
import SimpleITK as sitk
from figure import save_figure

import itk_mld
from itk_mld.evaluation import phantom, simulate

tissue = sitk.GetImageFromArray(phantom("cysts", (192, 192)))
motion = sitk.Euler2DTransform((96, 96), np.radians(4), (5.0, -3.0))
moved = sitk.Resample(tissue, motion.GetInverse(), useNearestNeighborExtrapolator=True)
frames = [
    sitk.GetImageFromArray(simulate(sitk.GetArrayFromImage(scene), seed=seed).image)
    for seed, scene in enumerate((tissue, moved))
]
fixed, moving = (itk_mld.denoise(frame, output_pixel_type=sitk.sitkFloat32) for frame in frames)

method = sitk.ImageRegistrationMethod()
method.SetMetricAsMeanSquares()
method.SetInterpolator(sitk.sitkLinear)
method.SetOptimizerAsRegularStepGradientDescent(2.0, 0.01, 100)
method.SetOptimizerScalesFromPhysicalShift()
method.SetShrinkFactorsPerLevel([4, 1])
method.SetSmoothingSigmasPerLevel([4, 0])
method.SetInitialTransform(sitk.Euler2DTransform((96, 96)))
found = method.Execute(fixed, moving)

points = [(x, y) for x in (32, 160) for y in (32, 160)]
errors = [np.subtract(found.TransformPoint(p), motion.TransformPoint(p)) for p in points]
error = np.linalg.norm(errors, axis=1).mean()
print(f"Mean error: {error:.2f} pixels")


def overlay(first, second):
    """Magenta and green where the two differ."""
    first, second = (sitk.GetArrayFromImage(image) for image in (first, second))
    return np.clip((np.dstack([first, second, first]) - 80.0) / 130, 0, 1)


aligned = sitk.Resample(moving, found, useNearestNeighborExtrapolator=True)
panels = {
    "Both frames": overlay(*frames),
    "Denoised": overlay(fixed, moving),
    "Registered": overlay(fixed, aligned),
}
save_figure(__file__, panels)
