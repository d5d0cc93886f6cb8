"""Video, against what PyAV itself decodes."""

import io
import sys
from fractions import Fraction

import numpy as np
import pydicom
import pytest
from dicom_files import dataset, grey, save
from pydicom import uid
from pydicom.encaps import encapsulate

from itk_mld import ImageFile, denoise, denoise_file, read_image, write_image
from itk_mld.cli import main
from itk_mld.io.formats.video import reading
from itk_mld.io.job import streaming

av = pytest.importorskip("av")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NTSC = Fraction(30000, 1001)


def encode(
    target, frames, codec="libx264", pixels="yuv420p", rate=NTSC, aspect=1, kind=None, prepare=None
):
    with av.open(target if kind else str(target), "w", format=kind) as container:
        options = {"crf": "8"} if "x26" in codec else {"qmax": "2"}
        options |= {"x265-params": "log-level=none"} if codec == "libx265" else {}
        stream = container.add_stream(codec, rate, options)
        (stream.height, stream.width), stream.pix_fmt = frames.shape[1:3], pixels
        stream.codec_context.sample_aspect_ratio = Fraction(aspect)
        if prepare:
            prepare(stream)
        for frame in frames:
            colour = np.stack([frame] * 3, -1) if frame.ndim == 2 else frame
            container.mux(stream.encode(av.VideoFrame.from_ndarray(colour, format="rgb24")))
        container.mux(stream.encode(None))
    return target


def decode(path, pixels="gray"):
    with av.open(str(path)) as container:
        stream = container.streams.video[0]
        frames = np.array([frame.to_ndarray(format=pixels) for frame in container.decode(stream)])
        return frames, stream.average_rate, stream.sample_aspect_ratio


@pytest.mark.parametrize(
    ("name", "codec", "pixels"),
    [
        ("a.mp4", "libx264", "yuv420p"),
        ("a.mov", "libx264", "yuv420p10le"),
        ("a.avi", "mjpeg", "yuvj420p"),
        ("a.avi", "libx264", "yuv420p"),
        ("a.avi", "rawvideo", "bgr24"),
        ("a.avi", "rawvideo", "yuyv422"),
    ],
)
def test_count_rate_aspect_and_brightness_are_kept(tmp_path, name, codec, pixels):
    cine = grey(6)
    shape = Fraction(1) if codec == "rawvideo" else Fraction(4, 3)
    source = encode(tmp_path / name, cine, codec, pixels, aspect=shape)
    image = read_image(source)
    assert (image.axes, image.spacing) == ("TYX", (1, 1 / shape))
    assert image.frame_times == pytest.approx(np.arange(6) / float(NTSC))
    assert abs(image.pixels.mean() - cine.mean()) < 1
    assert abs(image.pixels - cine.astype(int)).mean() < 3
    denoise_file(source, tmp_path / f"clean-{name}")
    frames, rate, aspect = decode(tmp_path / f"clean-{name}")
    assert (len(frames), rate, aspect or 1) == (6, NTSC, shape)
    assert abs(frames.mean() - cine.mean()) < 2
    assert abs(np.diff(frames.astype(int))).mean() < 0.6 * abs(np.diff(cine.astype(int))).mean()


@pytest.mark.parametrize("ending", [".avi", ".mp4", ".mov", ".mkv"])
@pytest.mark.parametrize("axes", ["TYX", "TYXC"])
def test_every_container_is_lossless(tmp_path, ending, axes):
    pixels = np.random.default_rng(0).integers(0, 256, (4, 17, 23, 3)[: len(axes)], dtype=np.uint8)
    times = np.array([0, 0.02, 0.04, 0.06] if ending == ".avi" else [0, 0.021, 0.06, 0.085])
    write_image(
        ImageFile(pixels, axes, spacing=(1, len(axes) - 2), frame_times=times),
        tmp_path / f"a{ending}",
    )
    assert np.array_equal(
        decode(tmp_path / f"a{ending}", "gray" if axes == "TYX" else "rgb24")[0], pixels
    )
    result = read_image(tmp_path / f"a{ending}")
    assert np.array_equal(result.pixels, pixels)
    assert result.spacing == (1, len(axes) - 2)
    assert result.frame_times == pytest.approx(times, abs=1e-4)


def test_colour_in_one_frame_makes_all_colour(tmp_path):
    cine = np.stack([grey(5)] * 3, axis=-1)
    cine[3, 16:32, 16:32] = (200, 30, 60)
    pixels = read_image(encode(tmp_path / "a.mp4", cine)).pixels
    assert abs(pixels[3, 20:28, 20:28] - np.array([200, 30, 60])).max() <= 4
    assert abs(pixels[0] - cine[0].astype(int)).mean() < 3


@pytest.fixture
def short_windows(monkeypatch):
    for module in (reading, streaming):
        monkeypatch.setattr(module, "HELD_PIXELS", 1)


@pytest.mark.parametrize("given", [{}, {"temporal_weight": 0.3}, {"method": "srad"}])
@pytest.mark.parametrize("is_colour", [False, True])
def test_a_streamed_video_has_one_estimate_and_one_scan_area(
    tmp_path, short_windows, given, is_colour
):
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:80, :96]
    sector = (abs(x - 48) < 0.6 * y) & (np.hypot(x - 48, y) < 72)
    spread = np.linspace(6, 24, 36)[:, None, None]  # Each window alone would get another estimate.
    cine = (np.clip(rng.normal(110, spread, (36, 80, 96)), 1, 255) * sector).astype(np.uint8)
    cine[:, 4:10, 3:20:3] = 220
    cine = np.stack([cine] * 3, axis=-1) if is_colour else cine
    cine[:, 50:54, 44:50, ...] = (255, 200, 0) if is_colour else 250
    write_image(ImageFile(cine, "TYXC"[: cine.ndim]), tmp_path / "a.avi")
    resolved = denoise_file(tmp_path / "a.avi", tmp_path / "b.avi", **given)
    streamed = read_image(tmp_path / "b.avi").pixels
    whole = denoise(read_image(tmp_path / "a.avi").to_simpleitk(), **given | resolved)
    difference = abs(
        streamed - read_image(tmp_path / "a.avi").with_pixels(whole).pixels.astype(int)
    )
    assert difference.max() <= (2 if "temporal_weight" in given else 1)
    if not is_colour and "temporal_weight" not in given:  # Only rounding may differ.
        assert np.count_nonzero(difference) < 1e-4 * difference.size
    assert np.array_equal(streamed[:, :12, :22], cine[:, :12, :22])
    assert (streamed != cine)[:, sector].mean() > 0.5


def test_a_streamed_video_is_never_held_whole(tmp_path, short_windows, monkeypatch):
    source = encode(tmp_path / "a.mp4", grey(30))
    monkeypatch.setattr("itk_mld.io.pixels.memory.total_memory", lambda: 3 * 20 * grey().size)
    with pytest.raises(ValueError, match="denoise it to a video, which streams"):
        read_image(source)
    denoise_file(source, tmp_path / "b.mp4")
    assert len(decode(tmp_path / "b.mp4")[0]) == 30


@pytest.mark.parametrize(
    ("syntax", "codec", "kind", "method"),
    [
        (uid.MPEG2MPML, "mpeg2video", "mpeg2video", "ISO_13818_2"),
        (uid.MPEG4HP41, "libx264", "mp4", "ISO_14496_10"),
        (uid.HEVCMP51, "libx265", "mpegts", "ISO_23008_2"),
    ],
)
def test_dicom_video_is_read(tmp_path, short_windows, syntax, codec, kind, method):
    cine = np.stack([grey(10)] * 3, axis=-1)
    stream = encode(io.BytesIO(), cine, codec, rate=25, kind=kind).getvalue()
    data = dataset(cine, "RGB", PhotometricInterpretation="YBR_PARTIAL_420", FrameTime=50)
    data.PixelData, data.file_meta.TransferSyntaxUID = encapsulate([stream], 2), syntax
    denoise_file(save(tmp_path / "a.dcm", data), tmp_path / "b.dcm", strength=0)
    result = pydicom.dcmread(tmp_path / "b.dcm")
    assert (result.LossyImageCompression, result.LossyImageCompressionMethod) == ("01", method)
    assert abs(result.pixel_array - cine.astype(int)).mean() < 4
    denoise_file(tmp_path / "a.dcm", tmp_path / "b.avi", strength=0)
    frames, rate, _ = decode(tmp_path / "b.avi", "rgb24")
    assert np.array_equal(frames, result.pixel_array)
    assert rate == 20


@pytest.mark.parametrize("name", ["a.avi", "a.mp4"])
def test_a_video_goes_through_every_command(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    source = str(encode(tmp_path / "in" / name, grey(5), "mpeg4", rate=50))
    assert main(["inspect", source]) == 0
    assert "20 ms apart" in capsys.readouterr().out
    assert main(["compare", source, "--methods", "mld", "--quiet"]) == 0
    assert main(["batch", "in", "out", "--quiet"]) == 0
    frames, rate, _ = decode(tmp_path / "out" / name)
    assert (len(frames), rate) == (5, 50)
    assert abs(frames.mean() - grey(5).mean()) < 2


@pytest.mark.parametrize("name", ["a.avi", "a.mp4", "a.mkv"])
def test_a_video_that_is_cut_is_refused(tmp_path, name):
    path = encode(tmp_path / name, grey(8), "mpeg4")
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(ValueError, match=r"cut short|cannot decode"):
        read_image(path)


def test_sound_is_named_as_lost(tmp_path):
    with av.open(str(tmp_path / "a.avi"), "w") as container:
        video, audio = container.add_stream("ffv1", 25), container.add_stream("pcm_s16le", 8000)
        video.width, video.height, video.pix_fmt = 64, 48, "gray"
        container.mux(video.encode(av.VideoFrame.from_ndarray(grey(), format="gray")))
        silence = av.AudioFrame.from_ndarray(np.zeros((1, 640), np.int16), layout="stereo")
        silence.sample_rate = 8000
        container.mux(audio.encode(silence))
    with pytest.warns(UserWarning, match="cannot keep the audio stream"):
        denoise_file(tmp_path / "a.avi", tmp_path / "b.avi", strength=0)


def test_without_pyav_one_line_says_what_to_install(tmp_path, monkeypatch, capsys):
    source = encode(tmp_path / "a.avi", grey(2), "mpeg4")
    write_image(ImageFile(grey(2), "TYX"), tmp_path / "a.nrrd")
    monkeypatch.setitem(sys.modules, "av", None)
    for pair in ((source, tmp_path / "b.nrrd"), (tmp_path / "a.nrrd", tmp_path / "b.mp4")):
        assert main(["denoise", *map(str, pair)]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert "pip install av" in line


@pytest.mark.parametrize(
    ("codec", "pixels", "method"),
    [
        ("libx264", "yuv444p", "ISO_14496_10"),
        ("msmpeg4", "yuv420p", "UNKNOWN"),
        (None, "TYX", None),
        (None, "TYXC", None),
    ],
)
def test_a_capture_says_whether_its_video_was_lossy(tmp_path, codec, pixels, method):
    source = tmp_path / ("a.avi" if codec else "a.mp4")
    if codec:
        encode(source, grey(3), codec, pixels)
    else:
        write_image(
            ImageFile(grey(3) if pixels == "TYX" else grey(6).reshape(2, 48, 64, 3), pixels), source
        )
    denoise_file(source, tmp_path / "b.dcm", strength=0)
    assert pydicom.dcmread(tmp_path / "b.dcm").get("LossyImageCompressionMethod") == method


@pytest.mark.parametrize("name", ["a.avi", "a.mkv"])
def test_a_rate_beyond_the_clock_is_refused(tmp_path, name):
    write_image(ImageFile(grey(4), "TYX", frame_times=np.arange(4) / 1000), tmp_path / name)
    fast = ImageFile(grey(4), "TYX", frame_times=np.arange(4) / 5000)
    with pytest.raises(ValueError, match=r"under 1 ms apart; write \.mp4"):
        write_image(fast, tmp_path / name, overwrite=True)


@pytest.mark.skipif(not hasattr(av.VideoStream, "set_display_matrix"), reason="PyAV is too old")
def test_a_mirror_is_kept_and_the_rest_is_named(tmp_path):
    mirror = [-(1 << 16), 0, 0, 0, 1 << 16, 0, 0, 0, 1 << 30]

    def prepare(stream):
        stream.set_display_matrix(mirror)
        stream.metadata["title"] = "A4C"
        stream.options |= {"flags": "+ildct"}

    source = encode(tmp_path / "a.mkv", grey(3), prepare=prepare)
    with pytest.warns(UserWarning, match="key 'title'; that the frames are interlaced"):
        denoise_file(source, tmp_path / "b.mp4", strength=0)
    with av.open(str(tmp_path / "b.mp4")) as container:
        matrix = next(container.decode(video=0)).side_data["DISPLAYMATRIX"]
        assert np.frombuffer(matrix, np.int32).tolist() == mirror
    with pytest.warns(UserWarning, match="turns or mirrors"):
        denoise_file(source, tmp_path / "b.avi", strength=0)


def test_dicom_keeps_the_rate_that_only_its_video_states(tmp_path):
    cine = np.stack([grey(3)] * 3, axis=-1)
    data = dataset(cine, "RGB")
    data.PixelData = encapsulate([encode(io.BytesIO(), cine, rate=50, kind="mp4").getvalue()])
    data.file_meta.TransferSyntaxUID = uid.MPEG4HP41
    denoise_file(save(tmp_path / "a.dcm", data), tmp_path / "b.dcm", strength=0)
    assert pydicom.dcmread(tmp_path / "b.dcm").FrameTime == 20
