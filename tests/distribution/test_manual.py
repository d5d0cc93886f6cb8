"""The code of the README and the manual runs as written, each page in a folder of its own."""

import importlib.util
import re
import shlex
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from helpers import import_quietly

import itk_mld
from itk_mld import cli, evaluation

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """The files that the pages speak of, small and simulated."""
    import zarr

    folder = tmp_path_factory.mktemp("inputs")
    scene = evaluation.phantom("cysts", (64, 64))
    frames = np.stack([evaluation.simulate(scene, seed=seed).image for seed in range(4)])
    volume = evaluation.simulate("cysts", (24, 32, 32)).image
    arrays = {
        "frame.mha": frames[0],
        "fixed.mha": frames[1],
        "moving.mha": np.roll(frames[2], 3, axis=1),
        "studies/frame.mha": frames[3],
        "roi.png": (frames[0] > 0).astype(np.uint8),
        "pullback.nrrd": evaluation.simulate("vessel", (3, 64, 64)).image,
        "volume.nrrd": volume,
        "ct.nii.gz": np.random.default_rng(0).normal(40, 10, volume.shape).astype(np.int16),
    }
    for number, frame in enumerate(frames[:3]):
        arrays[f"scans/images/{number}.png"] = frame
        arrays[f"scans/labels/{number}.png"] = ((scene < -5) & (number > 0)).astype(np.uint8)
    for name in ("studies", "scans/images", "scans/labels"):
        (folder / name).mkdir(parents=True)
    for name, array in arrays.items():
        sitk.WriteImage(sitk.GetImageFromArray(array), folder / name)
    cine = itk_mld.ImageFile(frames, "TYX", frame_times=np.arange(4) / 30, modality="US")
    itk_mld.write_image(cine, folder / "cine.dcm")
    zarr.save_array(folder / "volume.zarr", volume)
    return folder


def run_line(line):
    """Run an `itk-mld` command. Of an install or a long script, check what it names."""
    words = shlex.split(line, comments=True)
    if words[:1] == ["itk-mld"] and "--scheduler" not in words:  # That needs a cluster.
        assert cli.main(words[1:]) == 0, line
    for word in words:
        if word.startswith(("benchmarks/", "examples/", "tools/", "tests/")):
            assert (ROOT / word).exists(), line


def runnable(page):
    """Slicer's Python is run by the tests of the module."""
    return page.name != "slicer.md" and {"python", "sh"} & set(dict(BLOCK.findall(text_of(page))))


@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, inputs, tmp_path, monkeypatch):
    if page.name == "itk.md":
        pytest.importorskip("itk.support", reason="needs itk")
    if page.name == "segmenters.md":
        import_quietly("monai", "torchio")
    if page.name != "start.md":  # A newcomer has no files.
        shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    variables = {}
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(code, str(page), "exec"), variables)
        elif language == "sh":
            for line in code.splitlines():
                run_line(line)
        elif language == "json":
            Path("by-hand.json").write_text(code)
            run_line("itk-mld denoise frame.mha by-hand.mha --parameters by-hand.json")
    if page.name == "segmenters.md":
        assert variables["batch"]["image"].shape == variables["batch"]["label"].shape
        check_twins(*sorted(Path("nnUNet_raw").iterdir()))


def check_twins(raw, denoised):
    """The images differ, and all else is the same, an empty label too."""
    files = [path.relative_to(raw) for path in raw.rglob("*.*")]
    assert len(files) == 7
    for file in files:
        same = (raw / file).read_bytes() == (denoised / file).read_bytes()
        assert same == (file.parent.name != "imagesTr"), file


def test_the_manual_shows_every_picture_that_it_holds():
    shown = set(re.findall(r"figures/([\w.-]+)\)", "".join(map(text_of, PAGES))))
    assert shown == {path.name for path in (ROOT / "docs" / "figures").iterdir()}


def test_installs_name_the_clone_and_extras_that_exist():
    extras = re.findall(r"(?m)^([\w-]+) = \[", text_of(ROOT / "pyproject.toml"))
    for path in [*PAGES, *(ROOT / "itk_mld").rglob("*.py")]:
        assert not re.search(r"pip install\W+itk[-_]mld", text_of(path)), path
        for names in re.findall(r'"\.\[([\w,-]+)\]"', text_of(path)):
            assert set(names.split(",")) <= set(extras), path


def test_the_readme_links_to_every_page_and_the_citation_has_this_version():
    for page in PAGES[1:]:
        assert f"](docs/{page.name})" in text_of(PAGES[0])
    assert f"\nversion: {itk_mld.__version__}\n" in text_of(ROOT / "CITATION.cff")


class Loads(HTMLParser):
    """The addresses that a browser loads with a page."""

    def __init__(self, page):
        super().__init__()
        self.addresses = []
        self.feed(text_of(page))

    def handle_starttag(self, tag, attributes):
        wanted = ("src", "href") if tag == "link" else ("src",)
        self.addresses += [value for name, value in attributes if name in wanted]


@pytest.mark.skipif(importlib.util.find_spec("mkdocstrings") is None, reason="needs the docs extra")
def test_the_site_has_every_public_name_and_loads_nothing_from_other_hosts(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reference = text_of(tmp_path / "api.html")
    for name in (*itk_mld.__all__, *evaluation.__all__):
        assert re.search(rf'id="itk_mld[\w.]*\.{name}"', reference), name
    addresses = [each for page in tmp_path.glob("*.html") for each in Loads(page).addresses]
    for sheet in tmp_path.rglob("*.css"):
        addresses += re.findall(r"""(?:url\(|@import )["']?([^"')]+)""", text_of(sheet))
    assert len(addresses) > len(PAGES)
    assert not [each for each in addresses if re.match(r"(https?:)?//", each)]
