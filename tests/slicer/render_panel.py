"""Draws the pictures of docs/slicer.md: `python tests/slicer/render_panel.py`."""

import tempfile
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scene_data import load_volume
from slicer_app import MODULE_FOLDER, Session, application, apply, choose, settle, strict_qt

DOCS = MODULE_FOLDER.parent / "docs"
WIDTH, HEIGHT, BAR = 420, 500, 20  # Pixels: the panel's size, and a view's title bar.
VIEW = (WIDTH, HEIGHT - BAR)
OPEN_HEIGHT = 544


def grab(widget, height, folder, top=0):
    window = strict_qt.real(widget.parent)
    for _ in range(3):  # Wrapped labels settle their heights in turn.
        window.resize(WIDTH, max(height, window.heightForWidth(WIDTH)))
        application.processEvents()
    window.grab().copy(0, top, WIDTH, height).save(str(folder / "panel.png"))
    return Image.open(folder / "panel.png").convert("RGB")


def titled_view(session, name):
    node = session.views[name].GetSliceNode()
    picture = Image.new("RGB", (WIDTH, HEIGHT), tuple(int(255 * c) for c in node.GetLayoutColor()))
    ImageDraw.Draw(picture).text((6, 3), node.GetLayoutLabel(), "black", font_size=13)
    picture.paste(Image.fromarray(session.pixels(name).astype(np.uint8)), (0, BAR))
    return picture


def draw(session, folder):
    from MLDDenoiseLib.panel.comparison import NAMES
    from MLDDenoiseLib.resources import SAMPLE

    session.add_layout(size=VIEW)
    widget = session.show(load_volume(SAMPLE, "Simulated artery"))
    panel = widget.panel
    apply(widget)
    panel.side_by_side.click()
    settle(widget)
    closed = grab(widget, HEIGHT, folder)
    picture = Image.new("RGB", (3 * WIDTH, HEIGHT))
    for number, part in enumerate([closed, *(titled_view(session, name) for name in NAMES[:2])]):
        picture.paste(part, (number * WIDTH, 0))
    picture.save(DOCS / "slicer-panel.png", optimize=True)

    picture = Image.new("RGB", (3 * WIDTH, OPEN_HEIGHT), closed.getpixel((0, 0)))
    columns = [(panel.region, panel.several, panel.installation), *[(panel.parameters,)] * 2]
    for number, sections in enumerate(columns):
        if number == 2:
            choose(widget.form.controls["regularizer"].widget, "Flat regions (TV)")
            apply(widget)
        for section in sections:
            section.collapsed = False
        grab(widget, OPEN_HEIGHT, folder)
        top = strict_qt.real(sections[0]).y()
        picture.paste(
            grab(widget, OPEN_HEIGHT + top, folder).crop((0, top, WIDTH, top + OPEN_HEIGHT)),
            (number * WIDTH, 0),
        )
        for section in sections:
            section.collapsed = True
    picture.save(DOCS / "slicer-sections.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        session = Session(Path(name))
        draw(session, Path(name))
        session.close()
