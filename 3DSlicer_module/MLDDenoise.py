"""The MLD Denoise module. Slicer finds its four classes here by name."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import slicer
from MLDDenoiseLib.engine.find_library import load_library
from MLDDenoiseLib.resources import manual_url, register_sample
from MLDDenoiseLib.too_old import is_too_old
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import ScriptedLoadableModule, ScriptedLoadableModuleTest

if not TYPE_CHECKING and is_too_old():
    from MLDDenoiseLib.too_old import MLDDenoiseLogic, MLDDenoiseWidget
else:
    from MLDDenoiseLib.logic import MLDDenoiseLogic
    from MLDDenoiseLib.panel.widget import MLDDenoiseWidget

__all__ = ["MLDDenoise", "MLDDenoiseLogic", "MLDDenoiseTest", "MLDDenoiseWidget"]


class MLDDenoise(ScriptedLoadableModule):
    """What Slicer lists about the module."""

    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("MLD Denoise")
        parent.categories = [translate("qSlicerAbstractCoreModule", "Filtering.Denoising")]
        parent.dependencies = ["Segmentations", "Sequences"]
        parent.contributors = ["The itk_mld project"]
        parent.helpText = _(
            "<p>Removes speckle and noise from images, volumes and sequences. Choose an input and "
            "press <b>Apply</b>: the noise is measured from the image.</p>"
            "<p>If the result is too smooth or too grainy, turn on <b>Preview</b> and move "
            "<b>Strength</b>. <b>What was removed</b> should show noise, and no anatomy. To try "
            "it, load <i>SimulatedArtery</i> in the Sample Data module.</p>"
            "<p><b>For research only. Not for diagnosis:</b> denoising can hide a small finding, "
            "so keep the original beside the result.</p>"
            '<p>Read <a href="{manual}">the manual</a> here, or press <b>Manual</b> below.</p>'
        ).format(manual=manual_url())
        parent.acknowledgementText = _(
            'The default method is from Maso Talou and Blanco, "Noise-specific denoising '
            'method with applications to high-frequency ultrasonic images".'
        )
        if not is_too_old():
            # Now, before a script can import an older copy. The panel reports any problem.
            with suppress(RuntimeError):
                load_library()
        # Sample Data may be loaded after this module.
        slicer.app.connect("startupCompleted()", register_sample)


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
