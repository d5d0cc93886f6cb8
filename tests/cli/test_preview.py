"""`denoise --preview` in motion."""

import os

import numpy as np
import pytest
from PIL import Image, ImageSequence

from itk_mld import ImageFile, read_image, write_image
from itk_mld.cli import main
from itk_mld.preview import animation

pytestmark = pytest.mark.filterwarnings("ignore:.*(cannot keep|pixel spacing|of its pixels)")
LABEL, WIDTH = 26, 480


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cine(name, count=6, step=0.04, axes="TYX"):
    """A bright bar that moves by 4 pixels a frame, in speckle."""
    frames = 90 + 10 * np.log(np.random.default_rng(0).exponential(size=(count, 32, 96)))
    for index, frame in enumerate(frames):
        frame[:, 4 * index + 8 : 4 * index + 12] += 110
    times = {"frame_times": np.arange(count) * step} if "T" in axes else {}
    write_image(ImageFile(frames.clip(1, 255).astype(np.uint8), axes, **times), name)


def played(name):
    """The grey frames without their labels, and the seconds that they last."""
    if name.endswith(".gif"):
        with Image.open(name) as gif:
            read = [
                (np.asarray(each.convert("L")), each.info["duration"] / 1000)
                for each in ImageSequence.Iterator(gif)
            ]
        frames, seconds = np.stack([each for each, _ in read]), sum(each for _, each in read)
    else:
        with pytest.importorskip("av").open(name) as video:
            assert video.streams.video[0].codec_context.pix_fmt == "yuv420p"
            frames = np.stack([each.to_ndarray(format="gray") for each in video.decode(video=0)])
            seconds = len(frames) / video.streams.video[0].average_rate
    return frames[:, LABEL:].astype(float), float(seconds)


def bar_places(panel):
    """In which frame of the cine the bar stood where each of these shows it."""
    profiles = panel.mean(axis=1)[:, 2:-2]
    middles = [
        np.flatnonzero(each > (each.max() + np.median(each)) / 2).mean() for each in profiles
    ]
    return np.rint(((np.array(middles) + 2) * 96 / WIDTH - 10) / 4).tolist()


def preview(source, name, *flags):
    return main(["denoise", source, f"clean-{source}", "--preview", name, "--quiet", *flags])


@pytest.mark.parametrize("name", ["look.gif", "look.mp4"])
def test_a_cine_plays_before_and_after_at_its_own_rate(name):
    if name.endswith(".mp4"):
        pytest.importorskip("av")
    cine("a.nrrd", step=1 / 30)
    assert preview("a.nrrd", name) == 0
    frames, seconds = played(name)
    before, after, removed = np.split(frames, 3, axis=2)
    assert seconds == pytest.approx(6 / 30, abs=0.006)
    assert bar_places(before) == bar_places(after) == [0, 1, 2, 3, 4, 5]
    still = np.s_[:, :, 250:-4]
    assert after[still].std() < 0.6 * before[still].std()
    assert np.corrcoef(removed[still].ravel(), (before - after)[still].ravel())[0, 1] > 0.9


def test_what_stands_still_does_not_flicker_and_colour_stays():
    frames = np.random.default_rng(0).integers(60, 120, (32, 96, 1), np.uint8)
    frames = np.tile(frames, (3, 1, 1, 3))
    frames[:, 4:12, 4:12] = (220, 30, 20)
    frames[1, :, 80:], frames[2, :8, 80:] = 255, (20, 60, 240)
    write_image(ImageFile(frames, "TYXC", frame_times=np.arange(3) / 25), "a.nrrd")
    assert preview("a.nrrd", "look.gif", "--strength", "0") == 0
    with Image.open("look.gif") as gif:
        shown = np.stack([np.asarray(each.convert("RGB")) for each in ImageSequence.Iterator(gif)])
    assert (shown[:, LABEL:, :350] == shown[0, LABEL:, :350]).all()
    red, green, blue = shown[0, LABEL + 40, 40].astype(int)
    assert red > 150 + max(green, blue)


@pytest.mark.parametrize("source", ["a.nrrd", "a.avi"])
def test_of_a_long_cine_the_middle_frames_follow_each_other(monkeypatch, source):
    if source.endswith(".avi"):
        pytest.importorskip("av")
        monkeypatch.setattr("itk_mld.io.formats.video.reading.HELD_PIXELS", 1)
    monkeypatch.setattr(animation, "MOST_PLANES", 4)
    cine(source, count=18)
    assert preview(source, "look.gif") == 0
    before, after, _ = np.split(played("look.gif")[0], 3, axis=2)
    assert bar_places(before) == bar_places(after) == [7, 8, 9, 10]
    assert len(read_image(f"clean-{source}").pixels) == 18


@pytest.mark.parametrize(("axes", "seconds"), [("TYX", 0.02), ("ZYX", 0.1)])
def test_a_fast_cine_is_slowed_and_a_volume_goes_through_its_slices(axes, seconds):
    cine("a.nrrd", count=3, step=0.002, axes=axes)
    assert preview("a.nrrd", "look.gif", "--strength", "0") == 0
    frames, duration = played("look.gif")
    assert bar_places(frames[..., :WIDTH]) == [0, 1, 2]
    assert duration == pytest.approx(3 * seconds)


@pytest.mark.parametrize(
    ("name", "words"), [("a.gif", "single picture"), ("a.avi", ".gif or .mp4")]
)
def test_a_preview_that_cannot_be_made_is_refused(capsys, name, words):
    write_image(ImageFile(np.eye(8, dtype=np.uint8), "YX"), "a.nrrd")
    assert preview("a.nrrd", name) == 1
    assert words in capsys.readouterr().err
    assert os.listdir() == ["a.nrrd"]
