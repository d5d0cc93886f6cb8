"""`itk-mld batch --review`, and its page in a real browser."""

import base64
import html
import importlib.util
import io
import os
import re
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from batch_support import LOG, files, image, lines
from browser import Browser, find_chromium
from dicom_files import ct_series, grey, ultrasound
from helpers import rms, speckled
from PIL import Image

from itk_mld import ImageFile, read_image, write_image
from itk_mld.batch.review import making, page
from itk_mld.batch.review.card import Card
from itk_mld.batch.review.ranking import rank
from itk_mld.cli import main
from itk_mld.evaluation import simulate

pytestmark = [
    pytest.mark.usefixtures("tasks"),
    pytest.mark.filterwarnings("ignore:.*(pixel spacing|cannot keep)"),
]
PAGE = Path("review.html")
AWKWARD = [
    "<b>bold<b>.png",
    "a\"b'c &amp; d.png",
    "<!-- two  spaces.png",
    "x</article>.png",  # A folder and a file.
    "100% #1?.png",
    "超音波 ü فحص.png",
    "{name} ${name} back\\slash.png",
]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not find_chromium():
        pytest.skip("needs chromium on the PATH")
    with Browser(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def run(*flags, source="in", to=PAGE):
    return main(["batch", source, "out", "--quiet", "--review", str(to), *flags])


def articles():
    """The HTML of each image, in the page's order."""
    found = re.findall(r"<article.*?<h2>(.*?)</h2>(.*?)</article>", PAGE.read_text("utf-8"))
    return {html.unescape(name): body for name, body in found}


def pictures(article):
    decoded = (io.BytesIO(base64.b64decode(each)) for each in page.PICTURE.findall(article))
    return [np.asarray(Image.open(each).convert("L"), float) for each in decoded]


def drawn(tasks):
    names = sorted(task["name"] for task in tasks if "side" in task)
    tasks.clear()
    return names


def test_failures_come_first_then_what_is_unlike_the_rest():
    for seed in range(8):
        image(f"in/{seed}.png", seed)
    Image.fromarray(np.full((48, 64), 90, np.uint8)).save("in/x_blank.png")
    Path("in/y_cut.png").write_bytes(Path("in/0.png").read_bytes()[:200])
    Image.fromarray(255 * np.tri(64, 80, dtype=np.uint8)).save("in/a_mask.png")
    assert run() == 1
    found = articles()
    order = list(found)
    assert (order[:2], order[-1], len(order)) == (["y_cut.png", "x_blank.png"], "a_mask.png", 11)
    assert "cut short" in found["y_cut.png"]
    assert "Less was removed" in found["x_blank.png"]
    assert "came back unchanged" in found["x_blank.png"]
    assert [name for name in order if 'class="reason"' in found[name]] == ["x_blank.png"]
    assert len(pictures(found["a_mask.png"])) == 1
    assert "burnt into" in PAGE.read_text("utf-8")


def test_the_pictures_and_the_amount_are_those_of_the_files():
    image("in/a.mha")
    assert run("--no-find-scan") == 0
    article = articles()["a.mha"]
    before, after = (read_image(f"{folder}/a.mha").pixels.astype(float) for folder in ("in", "out"))
    for shown, true in zip(pictures(article), (before, after, before - after), strict=True):
        assert np.corrcoef(shown.ravel(), true.ravel())[0, 1] > 0.93
    stated = float(re.search(r"([\d.]+) RMS", article)[1])
    assert stated == pytest.approx(rms(before - after), rel=0.01)


def test_each_image_says_what_it_was_taken_for_and_why(capsys):
    os.mkdir("in")
    ct_series(Path("in/ct"))
    ultrasound(Path("in/us.dcm"))
    Image.fromarray(simulate("cysts", (128, 128)).image).save("in/scan.png")
    noise = np.random.default_rng(0).normal(100, 5, (96, 96)) + 60 * np.tri(96)
    Image.fromarray(noise.astype(np.uint8)).save("in/plain.png")
    assert main(["batch", "in", "out", "--review", str(PAGE)]) == 0
    assert "1 were taken to have speckle and 1 to have none" in capsys.readouterr().err
    found = articles()
    assert "without speckle, by the metadata." in found["ct"]
    assert "with speckle, by the metadata." in found["us.dcm"]
    assert re.search(r"with speckle, by the pixels \(speckle is \d+% likely", found["scan.png"])
    assert "without speckle, by the pixels" in found["plain.png"]
    assert main(["batch", "in", "out", "--review", str(PAGE), "--modality=US", "--overwrite"]) == 0
    assert "taken to have" not in capsys.readouterr().err
    assert "with speckle, by the parameters." in articles()["plain.png"]


def test_every_kind_of_image_is_drawn_also_from_an_archive(monkeypatch):
    os.mkdir("in")
    ct_series(Path("in/ct"))
    ultrasound(Path("in/cine.dcm"), grey(3), FrameTime=30)
    holes = speckled()
    holes[:9], holes[20, 20] = np.nan, np.inf
    write_image(ImageFile(holes, "YX"), "in/holes.nrrd")
    write_image(ImageFile(speckled((1, 300)), "YX"), "in/line.nrrd")
    write_image(ImageFile(np.stack([grey(3)] * 2), "TZYX"), "in/4d.nrrd")
    write_image(ImageFile(np.stack([grey()] * 3, -1), "YXC"), "in/colour.png")
    expected = {"ct": "slice 3 of 4", "cine.dcm": "US cine", "4d.nrrd": "cine of volumes"}
    if importlib.util.find_spec("av"):
        monkeypatch.setattr("itk_mld.io.formats.video.reading.HELD_PIXELS", 1)
        write_image(ImageFile(grey(20), "TYX", frame_times=np.arange(20) / 25), "in/long.avi")
        expected["long.avi"] = "64 x 48 x 20"
    with zipfile.ZipFile("in.zip", "w") as archive:
        for name in files("in"):
            archive.write(f"in/{name}", name)
    assert run("--strength", "0", source="in.zip") == 0
    found = articles()
    assert found.keys() == lines("out").keys()
    assert all(len(pictures(article)) == 3 for article in found.values())
    assert all(words in found[name] for name, words in expected.items())


def test_a_resumed_batch_has_every_image_and_draws_only_what_is_new(tasks):
    for seed in range(3):
        image(f"in/{seed}.png", seed)
    assert main(["batch", "in", "out", "--quiet"]) == 0
    outputs = files("out")
    assert run() == 0
    assert (drawn(tasks), files("out")) == (["0.png", "1.png", "2.png"], outputs)
    first, text = articles(), PAGE.read_text("utf-8")
    assert run() == 0
    assert (drawn(tasks), PAGE.read_text("utf-8")) == ([], text)
    image("in/1.png", 7)
    image("in/new.png", 8)
    os.remove("in/2.png")
    assert run() == 0
    assert drawn(tasks) == ["1.png", "new.png"]
    assert articles().keys() == {"0.png", "1.png", "new.png"}
    assert articles()["0.png"] == first["0.png"]
    assert articles()["1.png"] != first["1.png"]
    text = PAGE.read_text("utf-8")
    PAGE.write_text(text[: text.rindex("</figure>")], "utf-8")  # A copy that was cut short.
    assert run() == 0
    assert (len(drawn(tasks)), PAGE.read_text("utf-8")) == (1, text)
    assert run("--strength", "0.3", "--overwrite") == 0
    assert len(drawn(tasks)) == 3


def test_in_a_large_cohort_only_the_first_images_get_large_pictures(monkeypatch):
    for name, value in {"MOST_LARGE": 2, "LARGE": 40, "SMALL": 20}.items():
        monkeypatch.setattr(making, name, value)
    for seed in range(4):
        image(f"in/{seed}.png", seed)
    assert run() == 0
    assert [pictures(each)[0].shape[1] for each in articles().values()] == [40, 40, 20, 20]


def test_an_image_that_cannot_be_drawn_is_still_denoised(monkeypatch):
    image("in/a.png")
    with monkeypatch.context() as patch:
        patch.setattr("itk_mld.batch.review.look.look_at", lambda *_: 1 / 0)
        assert run() == 0
    assert "No picture" in articles()["a.png"]
    assert run() == 0
    assert len(pictures(articles()["a.png"])) == 3


def test_a_page_that_cannot_be_written_is_refused_before_any_work(capsys):
    image("in/a.png")
    for name in ("mine.html", "in/mine.html"):
        Path(name).write_text("mine")
    for flags, name, words in [
        ([], "review.png", "in .html"),
        ([], "absent/review.html", "does not exist"),
        ([], "mine.html", "--overwrite"),
        (["--overwrite"], "in/mine.html", "is an input"),
        (["--copy-others"], "out/mine.html", "two outputs"),
    ]:
        assert run(*flags, to=name) == 1
        assert words in capsys.readouterr().err
        assert not Path("out", LOG).exists()
    assert Path("mine.html").read_text() == Path("in/mine.html").read_text() == "mine"
    assert run(to="out/review.html") == run("--overwrite", to="mine.html") == 0
    assert run(to="in/review.html") == run("--copy-others", to="in/review.html") == 0
    shutil.rmtree("out")
    assert run("--copy-others", to="in/review.html") == 0
    assert set(files("out")) == {"a.png", "mine.html"}


def cohort(count, has_speckle=True, seed=0, **usual):
    """Cards whose numbers scatter by a tenth."""
    random = np.random.default_rng(seed)
    usual = {"removed": 0.05, "coarse": 0.3, "shift": 0.001, "level": 0.4, "area": 0.6} | usual
    cards = []
    for index in range(count):
        line = {"input": f"{has_speckle} {index}", "status": "done"}
        line["speckle"] = {"present": has_speckle, "source": "metadata", "probability": None}
        line |= {"method": "mld", "given": {}, "input_files": {}, "output_files": {}}
        line["warnings"] = [f"It has no spacing in frame {index}."]
        measures = {name: value * random.uniform(0.9, 1.1) for name, value in usual.items()}
        measures |= {"span": 255, "pixels": 480_000}
        look = {"measures": measures, "kind": "cine", "sketch": [0.2, 0.6]}
        cards.append(Card(line, look | {"extent": "8 x 6", "plane": ""}))
    return cards


def test_ten_odd_ones_are_found_among_two_kinds_of_image():
    cards = cohort(1500) + cohort(500, False, removed=0.005, area=0.9)
    odd = [cards[index] for index in (3, 40, 500, 600, 700, 800, 900, 1000, 1600, 1700)]
    odd[0].look["measures"]["removed"] = 0.2
    odd[1].look["measures"]["removed"] = 0.005  # Usual for the other kind.
    odd[2].look["measures"]["coarse"] = 0.7
    odd[3].look["measures"]["shift"] = -0.04
    odd[4].look["measures"]["area"] = 0.1
    odd[5].look["sketch"] = [0.6, 0.2]
    del odd[6].line["speckle"]
    odd[7].line["warnings"] = ["It looks like an envelope."]
    odd[8].look["measures"]["removed"] = 0.05
    odd[9].look["kind"] = "volume"
    ordered = rank(cards)
    assert {id(card) for card in ordered[:10]} == set(map(id, odd))
    assert sum(bool(card.reasons) for card in ordered) == 10
    assert re.fullmatch(r"More was removed: 20.00%, where (4.9|5.0).% is usual.", *odd[0].reasons)


def test_awkward_names_and_headers_stay_text_in_a_browser(browser):
    image("a.png")
    for name in (*AWKWARD, "new\nline \u202e.png"):
        Path("in <i>", name).parent.mkdir(exist_ok=True, parents=True)
        shutil.copy("a.png", Path("in <i>", name))
    expected = {*AWKWARD, "new\\nline \\u202e.png", "<u>cut.png", "header.dcm"}
    if sys.platform == "linux":
        shutil.copy("a.png", b"in <i>/latin \xe9.png")
        expected.add("latin \\udce9.png")
    Path("in <i>/<u>cut.png").write_bytes(b"")
    ultrasound(Path("in <i>/header.dcm"))
    data = Path("in <i>/header.dcm").read_bytes()
    Path("in <i>/header.dcm").write_bytes(data.replace(b"CS\2\0US", b"CS\4\0<HR>"))
    assert run(source="in <i>") == 1
    browser.open(PAGE)
    assert set(browser.each("h2", "e.textContent")) == expected
    assert browser.value("document.title") == "Review of in <i>"
    assert "<HR> picture" in browser.value("document.querySelector('main').textContent")
    assert browser.each("b, i, u, hr, h2 *, main p *", "e.tagName") == []
    assert browser.each("img", "e.naturalWidth") == [64] * 3 * (len(expected) - 1)
    asked = {each["request"]["url"] for each in browser.happened("Network.requestWillBeSent")}
    assert {url for url in asked if not url.startswith("data:")} == {PAGE.absolute().as_uri()}
    assert browser.happened("Runtime.exceptionThrown") + browser.happened("Log.entryAdded") == []

    browser.mouse("[value=failed]")
    assert browser.each("article", "e.checkVisibility()").count(True) == 1
    browser.mouse("[value=all]")
    browser.mouse("[type=search]")
    browser.call("Input.insertText", text="100% #")
    assert browser.each("article:not([hidden]) h2", "e.textContent") == ["100% #1?.png"]
    shown, result = "article:not([hidden]) img", "article:not([hidden]) figure:nth-child(2) img"
    is_laid_out = "checkVisibility({contentVisibilityAuto: true})"
    browser.wait_for(f"document.querySelector({result!r}).{is_laid_out}")
    before, after, removed = browser.each(shown, "e.src")
    browser.mouse(result, "Pressed")
    assert browser.each(shown, "e.src") == [before, before, removed]
    browser.mouse(result, "Released")
    assert browser.each(shown, "e.src") == [before, after, removed]


def test_a_page_of_5000_images_loads_only_the_pictures_near_the_screen(browser):
    cards, data = cohort(5000), io.BytesIO()
    Image.new("L", (8, 6)).save(data, "JPEG", optimize=True)
    for card in cards:
        card.look |= {"pictures": [base64.b64encode(data.getvalue()).decode()] * 3, "size": [8, 6]}
    page.write(PAGE, cards, "many", [])
    browser.open(PAGE)
    assert len(browser.each("article", "0")) == 5000
    last = "document.querySelector('article:last-child img')"
    assert browser.value(f"{last}.naturalWidth") == 0
    browser.value(f"{last}.scrollIntoView()")
    browser.wait_for(f"{last}.naturalWidth == 8")
    assert len(browser.each("img[src]", "0")) < 300
