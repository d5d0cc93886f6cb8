"""Animated GIF against Pillow and FFmpeg, MPEG program streams, and a disk that refuses."""

import errno
import os
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from dicom_files import grey
from PIL import Image
from test_io_video import decode, encode

from itk_mld import ImageFile, denoise, denoise_file, read_image, write_image

pytestmark = pytest.mark.filterwarnings("ignore:.*(no pixel spacing|shape of its):UserWarning")


def save_gif(path, frames, **options):
    first, *rest = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=rest, **options)
    return path


def test_an_animated_gif_is_a_cine(tmp_path):
    cine = grey(4)
    cine[2, :40] = cine[1, :40]  # Pillow stores only what changes.
    source = save_gif(tmp_path / "a.gif", cine, duration=[40, 60, 40, 90], loop=3, comment="hi")
    image = read_image(source)
    assert np.array_equal(image.pixels, cine)
    assert image.frame_times == pytest.approx([0, 0.04, 0.1, 0.14])
    denoise_file(source, tmp_path / "b.gif")
    frames = decode(tmp_path / "b.gif", "rgb24")[0]
    assert np.array_equal(frames[..., 1], denoise(cine, time_axis=0))
    with Image.open(tmp_path / "b.gif") as result:
        assert (result.info["loop"], result.info["comment"]) == (3, b"hi")
        assert [result.seek(i) or result.info["duration"] for i in range(4)] == [40, 60, 40, 90]


def test_a_gif_keeps_equal_frames_late_colour_and_the_shape_of_its_pixels(tmp_path):
    cine = np.repeat(grey(3)[[0, 0, 1, 2], ..., None], 3, axis=-1)
    cine[3, 5:9, 5:9] = (200, 30, 10)
    write_image(ImageFile(cine, "TYXC", spacing=(1, 2)), tmp_path / "a.gif")
    image = read_image(tmp_path / "a.gif")
    assert (image.spacing, image.frame_times) == ((1, 2), None)
    assert np.array_equal(image.pixels, cine)
    assert np.array_equal(decode(tmp_path / "a.gif", "rgb24")[0], cine)


def test_a_gif_says_what_it_cannot_keep(tmp_path):
    cine = np.stack([grey(4), grey(4)[::-1], grey(4) // 2], axis=-1)
    with pytest.warns(UserWarning, match="finer than 10 ms; more than 256 colours"):
        write_image(ImageFile(cine, "TYXC", frame_times=np.arange(4) / 30), tmp_path / "a.gif")
    assert read_image(tmp_path / "a.gif").frame_times == pytest.approx([0, 0.03, 0.07, 0.1])


def test_a_still_gif_is_a_picture_and_a_short_one_is_refused(tmp_path):
    assert np.array_equal(read_image(save_gif(tmp_path / "a.gif", grey(1))).pixels, grey(1)[0])
    whole = save_gif(tmp_path / "a.gif", grey(3)).read_bytes()
    (tmp_path / "a.gif").write_bytes(whole[:-200])
    with pytest.raises(ValueError, match="cut short"):
        read_image(tmp_path / "a.gif")
    (tmp_path / "a.gif").write_bytes(whole[:-1])
    with pytest.warns(UserWarning, match="may be cut short at frame 3"):
        assert np.array_equal(read_image(tmp_path / "a.gif").pixels, grey(3))


@pytest.mark.parametrize("rate", [Fraction(25), Fraction(30000, 1001)])
@pytest.mark.parametrize(("codec", "kind"), [("mpeg1video", "mpeg"), ("mpeg2video", "vob")])
def test_a_program_stream_keeps_its_frames_and_rate(tmp_path, codec, kind, rate):
    def with_b_frames(stream):
        stream.codec_context.max_b_frames = 2

    cine = grey(14)
    cine[5:9] = cine[4]  # These are so small that several share a pack, and its one time stamp.
    with (tmp_path / "a.mpeg").open("wb") as file:
        encode(file, cine, codec, rate=rate, kind=kind, prepare=with_b_frames)
    image = read_image(tmp_path / "a.mpeg")
    assert abs(image.pixels - cine.astype(int)).mean() < 3
    assert image.frame_times == pytest.approx(np.arange(14) / float(rate))
    write_image(image, tmp_path / "b.mpeg")
    again = read_image(tmp_path / "b.mpeg")
    assert np.array_equal(again.pixels, image.pixels)
    assert again.frame_times == pytest.approx(image.frame_times)


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("colour", [False, True])
def test_a_short_cine_survives_a_program_stream(tmp_path, count, colour):
    cine = np.stack([grey(count), grey(count) // 2, grey(count)], -1) if colour else grey(count)
    times = np.arange(count) / 47
    write_image(ImageFile(cine, "TYXC"[: cine.ndim], frame_times=times), tmp_path / "a.mpg")
    again = read_image(tmp_path / "a.mpg")
    assert np.array_equal(again.pixels, cine)
    assert again.frame_times == pytest.approx(times, abs=2e-5)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("ending", [".avi", ".mp4", ".mov", ".mkv", ".mpg", ".gif"])
def test_a_full_disk_is_one_sentence(tmp_path, monkeypatch, capfd, ending):
    plain = Path.open
    monkeypatch.setattr(
        Path, "open", lambda _, *more, **keys: plain(Path("/dev/full"), *more, **keys)
    )
    with pytest.raises(OSError, match=r"^\S+ cannot be written \(No space.*free some space"):
        write_image(ImageFile(grey(30), "TYX"), tmp_path / f"a{ending}")
    assert not capfd.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_read_only_folder_is_named_once(tmp_path, monkeypatch):
    def refuse(path, **options):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))

    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(PermissionError) as caught:
        write_image(ImageFile(grey(), "YX"), tmp_path / "a.png")
    words = "cannot be written (Permission denied); write elsewhere."
    assert str(caught.value) == f"{tmp_path / 'a.png'} {words}"
