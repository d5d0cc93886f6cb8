"""The MLD Denoise module. Slicer finds its four classes here by name."""

from __future__ import annotations

from typing import Any

import numpy as np
import slicer
from MLDDenoiseLib.logic import MLDDenoiseLogic
from MLDDenoiseLib.widget import MLDDenoiseWidget
from slicer.ScriptedLoadableModule import ScriptedLoadableModule, ScriptedLoadableModuleTest

__all__ = ["MLDDenoise", "MLDDenoiseLogic", "MLDDenoiseTest", "MLDDenoiseWidget"]

HELP = """
<p>Removes speckle and noise from volumes, single slices and whole sequences.
Choose an input and press <b>Apply</b>: the noise is measured from the image.</p>
<p>If the result is too smooth or too grainy, turn on <b>Preview</b> and move <b>Strength</b>.
<b>Show original</b> flips between before and after. Doppler colour and coloured graphics
stay as they are.</p>
<p><b>Region and time</b> limits the work to a segment or to one frame, or treats a stack's
slices as a cine. <b>Parameters</b> shows what was estimated, and lets you set it.
The manual is docs/slicer.md in the itk_mld source.</p>
"""


class MLDDenoise(ScriptedLoadableModule):
    """What Slicer lists about the module."""

    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = "MLD Denoise"
        parent.categories = ["Filtering.Denoising"]
        parent.dependencies = ["Segmentations", "Sequences"]
        parent.contributors = ["The itk_mld project"]
        parent.helpText = HELP
        parent.acknowledgementText = (
            'The default method is from Maso Talou and Blanco, "Noise-specific denoising '
            'method with applications to high-frequency ultrasonic images".'
        )


class MLDDenoiseTest(ScriptedLoadableModuleTest):
    """The self-test. It clears the scene, downloads nothing and installs nothing."""

    def setUp(self) -> None:
        """Start from an empty scene."""
        slicer.mrmlScene.Clear(0)

    def runTest(self) -> None:
        """What Slicer's Self Tests module calls."""
        self.setUp()
        self.test_speckle_is_removed()

    def test_speckle_is_removed(self) -> None:
        """A speckled disc comes closer to the truth, and stays where it was."""
        logic = MLDDenoiseLogic()
        try:
            logic.engine()
        except RuntimeError as error:
            self.skipTest(str(error))
        rows, columns = np.ogrid[-32:32, -32:32]
        truth = np.where(np.hypot(rows, columns) < 18, 160.0, 90.0)[None]
        speckle = 20 * np.log(np.random.default_rng(0).rayleigh(size=truth.shape))
        noisy = truth + speckle - speckle.mean()
        volume = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", "Speckled disc")
        slicer.util.updateVolumeFromArray(volume, noisy.astype(np.float32))
        volume.SetOrigin(3.0, -2.0, 7.0)
        volume.CreateDefaultDisplayNodes()

        output = logic.process(volume)

        left = slicer.util.arrayFromVolume(output) - truth
        self.assertLess(left.std(), 0.5 * speckle.std())
        self.assertEqual(output.GetOrigin(), volume.GetOrigin())
        self.delayDisplay("Test passed")
