"""Draws docs/slicer-panel.png: `python tests/slicer/render_panel.py`."""

import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scene_data import add_volume
from slicer_app import MODULE_FOLDER, Session, application, apply, strict_qt

from itk_mld.evaluation import simulate

WIDTH, VIEW = 430, 300


def draw(session, folder):
    volume = add_volume(simulate("vessel", (VIEW, VIEW)).image[None], np.eye(4), "IVUS phantom")
    view = session.add_view(size=(VIEW, VIEW))
    view.GetSliceCompositeNode().SetBackgroundVolumeID(volume.GetID())
    view.FitSliceToAll()
    widget = session.open_module()
    before = session.pixels()
    apply(widget)
    views = Image.fromarray(np.vstack([before, session.pixels()]).astype(np.uint8))
    widget.panel.parameters.collapsed = False
    window = strict_qt.real(widget.parent)
    window.resize(WIDTH, 2 * VIEW)
    application.processEvents()
    window.grab().copy(0, 0, WIDTH, 2 * VIEW).save(str(folder / "panel.png"))
    picture = Image.new("RGB", (WIDTH + VIEW, 2 * VIEW))
    picture.paste(Image.open(folder / "panel.png"))
    picture.paste(views, (WIDTH, 0))
    return picture


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        session = Session(Path(name))
        draw(session, Path(name)).save(
            MODULE_FOLDER.parent / "docs/slicer-panel.png", optimize=True
        )
        session.close()
