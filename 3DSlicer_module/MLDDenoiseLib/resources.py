"""What comes with the module besides its code: the manual and a sample scan."""

from __future__ import annotations

from typing import Any

import qt
from slicer.i18n import tr as _

from MLDDenoiseLib.engine.find_library import MODULE_FOLDER, bundled

SAMPLE = MODULE_FOLDER / "Resources" / "Samples" / "SimulatedArtery.nrrd"
MANUAL = "docs/slicer.md"
MANUAL_SIZE = (1300, 760)  # Pixels: as wide as its pictures.


def register_sample() -> None:
    """List the sample in Slicer's Sample Data module, which fetches it from its file URL."""
    import SampleData

    SampleData.SampleDataLogic.registerCustomSampleDataSource(
        category="MLD Denoise",
        sampleName=SAMPLE.stem,
        uris=SAMPLE.as_uri(),
        fileNames=SAMPLE.name,
        nodeNames=_("Simulated artery"),
        thumbnailFileName=str(SAMPLE.with_suffix(".png")),
    )


def manual_url() -> str:
    """Where the manual is, on this computer."""
    return bundled(MANUAL).as_uri()


def manual_window() -> Any:
    """A window with the manual. Qt renders its Markdown, so no internet is needed."""
    window = qt.QTextBrowser()
    window.windowTitle = _("MLD Denoise manual")
    window.openExternalLinks = True
    window.source = qt.QUrl(manual_url())
    window.resize(*MANUAL_SIZE)
    return window
