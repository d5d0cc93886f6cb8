"""Bad input gets one line, and outputs appear whole or not at all."""

import errno
import os
import signal
import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
from dicom_files import ct_series, dataset, grey, save
from helpers import blob
from scipy.signal import hilbert, lfilter

from itk_mld.cli import main
from itk_mld.io import ImageFile, denoise_file, read_image, write_image
from itk_mld.io.pixels import memory, raw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ENDINGS = [".dcm", ".nrrd", ".mha", ".nii", ".nii.gz", ".png", ".jpg", ".tif"]


def made(path, pixels=None):
    pixels = grey() if pixels is None else pixels
    write_image(ImageFile(pixels, "ZYX"[-pixels.ndim :]), path)
    return path


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def refused(tmp_path, capfd):
    """Runs `denoise`, which must fail in one line and touch nothing. Returns the line."""

    def run(source, target="out.nrrd", *flags):
        before = contents(tmp_path)
        capfd.readouterr()
        assert main(["denoise", str(tmp_path / source), str(tmp_path / target), *flags]) == 1
        (line,) = capfd.readouterr().err.splitlines()
        assert "; " in line
        assert contents(tmp_path) == before
        return line

    return run


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_file_cut_anywhere_is_refused(tmp_path, refused, ending):
    whole = made(tmp_path / f"whole{ending}").read_bytes()
    for length in (0, 3, 20, 135, 200, 350, 500, len(whole) // 2, len(whole) - 40):
        (tmp_path / f"cut{ending}").write_bytes(whole[:length])
        assert f"cut{ending}" in refused(f"cut{ending}")


def test_a_cut_stack_of_pages_is_not_taken_for_a_shorter_one(tmp_path, refused):
    import tifffile

    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for page in grey(6):
            file.write(page, metadata=None)
    whole = (tmp_path / "a.tif").read_bytes()
    for length in range(len(whole) // 2, len(whole) - 40, 997):
        (tmp_path / "a.tif").write_bytes(whole[:length])
        assert "cut short" in refused("a.tif")


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_damaged_header_is_read_or_refused_by_name(tmp_path, ending):
    whole, path = made(tmp_path / f"a{ending}").read_bytes(), tmp_path / f"damaged{ending}"
    rng, messages = np.random.default_rng(0), []
    for _ in range(40):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(0, 700, 8)] = rng.integers(0, 256, 8)
        path.write_bytes(damaged.tobytes())
        try:
            denoise_file(path, tmp_path / f"b{ending}", strength=0, overwrite=True)
        except ValueError as error:
            messages.append(str(error))
    assert messages
    assert all(message.startswith(str(tmp_path)) for message in messages)


def test_things_that_are_no_image(tmp_path, refused):
    (tmp_path / "notes.txt").write_text("hello")
    (tmp_path / "page.dcm").write_text("<html>Not found</html>")
    (tmp_path / "folder").mkdir()
    assert "is not an image" in refused("notes.txt")
    assert "named like DICOM" in refused("page.dcm")
    assert "no DICOM image" in refused("folder")
    assert "does not exist" in refused("missing.png")
    with pytest.raises(FileNotFoundError):
        read_image(tmp_path / "missing.png")


@pytest.mark.parametrize(("header", "data"), [("nhdr", "raw"), ("mhd", "raw"), ("hdr", "img")])
def test_a_detached_header_and_its_data_file(tmp_path, refused, header, data):
    made(tmp_path / f"a.{header}")
    assert f"a.{header} instead" in refused(f"a.{data}")
    (tmp_path / f"a.{data}").unlink()
    assert f"a.{data}, which is missing" in refused(f"a.{header}")


def test_a_header_that_claims_more_than_the_file_holds(tmp_path, refused):
    for encoding in ("raw", "gzip"):
        text = f"NRRD0004\ntype: float\nsizes: 90000 90000 900\nencoding: {encoding}\n\n"
        (tmp_path / "a.nrrd").write_text(text + "x" * 99)
        assert "claims 29.2 TB" in refused("a.nrrd")
    save(tmp_path / "a.dcm", dataset(grey(2), NumberOfFrames=2_000_000_000))
    assert "claims 6.14 TB" in refused("a.dcm")
    whole = made(tmp_path / "a.png").read_bytes()
    chunk = b"IHDR" + struct.pack(">II", 10**6, 10**6) + whole[24:29]
    checksum = struct.pack(">I", zlib.crc32(chunk))
    (tmp_path / "a.png").write_bytes(whole[:12] + chunk + checksum + whole[33:])
    assert "claims 1 TB" in refused("a.png")


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_size_limit_is_a_third_of_the_memory(tmp_path, refused, monkeypatch, ending):
    source = made(tmp_path / f"a{ending}")
    monkeypatch.setattr(memory, "total_memory", lambda: 3 * grey().nbytes)
    assert read_image(source).size == (64, 48)
    monkeypatch.setattr(memory, "total_memory", lambda: 3000)
    assert "over the limit of 1 kB" in refused(source)


def rf(period):
    samples = np.arange(-2 * period, 2 * period)
    pulse = np.cos(2 * np.pi * samples / period) * np.exp(-((samples / period) ** 2))
    echoes = lfilter(pulse, 1, np.random.default_rng(0).normal(size=(40, 600)))
    return (1000 * echoes * np.exp(-np.arange(600) / 300)).astype(np.int16)


@pytest.mark.parametrize("period", [4, 9, 30])
def test_rf_is_told_to_take_the_envelope(tmp_path, refused, period):
    assert "take the envelope first" in refused(made(tmp_path / "a.mha", rf(period)))
    source = made(tmp_path / "b.mha", rf(period).T)
    assert "take the envelope first" in refused(source, "out.mha", "--no-log-compressed")
    envelope = made(tmp_path / "c.mha", abs(hilbert(rf(period))).astype(np.float32))
    denoise_file(envelope, tmp_path / "d.mha", log_compressed=False)
    denoise_file(source, tmp_path / "e.mha", noise_model="gaussian")


@pytest.mark.parametrize("contrast", [0, 1, 10])
def test_a_signed_image_is_not_taken_for_rf(tmp_path, contrast):
    pixels = contrast * blob((96, 96)) + np.random.default_rng(0).normal(size=(96, 96))
    source = made(tmp_path / "a.mha", (pixels - np.median(pixels)).astype(np.float32))
    denoise_file(source, tmp_path / "b.mha")
    assert read_image(tmp_path / "b.mha").pixels.std() < pixels.std()


def test_no_input_is_ever_replaced(tmp_path, refused):
    source, mask = made(tmp_path / "a.png"), made(tmp_path / "mask.png")
    os.link(source, tmp_path / "link.png")
    made(tmp_path / "pair.mhd")
    ct_series(tmp_path / "ct")
    for arguments in (
        ("a.png", "a.png"),
        ("a.png", "link.png"),
        ("a.png", "mask.png", "--mask-image", str(mask)),
        ("a.png", "b.png", "--preview", str(source)),
        ("a.png", "b.png", "--report", str(source)),
        ("pair.mhd", "pair.nhdr", "--quiet"),  # Both keep their pixels in pair.raw.
        ("ct", "ct"),
        ("ct", "ct/I0"),
        ("ct/I0", "ct"),
    ):
        assert "is the input" in refused(*arguments, "--overwrite")
    with pytest.raises(ValueError, match="is the input"):
        write_image(read_image(source), source, overwrite=True)


def test_only_overwrite_replaces_and_never_a_folder_of_other_things(tmp_path, refused):
    made(tmp_path / "a.png")
    (tmp_path / "b.raw").write_text("precious")
    assert "b.raw exists; give --overwrite" in refused("a.png", "b.mhd", "--quiet")
    denoise_file(tmp_path / "a.png", tmp_path / "b.mhd", strength=0, overwrite=True)
    assert (tmp_path / "b.raw").read_bytes() == grey().tobytes()
    ct_series(tmp_path / "ct")
    ct_series(tmp_path / "old", heights=range(6))
    assert "--overwrite" in refused("ct", "old")
    denoise_file(tmp_path / "ct", tmp_path / "old", strength=0, overwrite=True)
    assert len(list((tmp_path / "old").iterdir())) == 4
    (tmp_path / "old" / "thesis.txt").write_text("precious")
    assert "other things" in refused("ct", "old", "--overwrite")
    assert "create it first" in refused("a.png", "no/such.png")


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_failed_write_leaves_the_old_output(tmp_path, monkeypatch, failure):
    source, target = made(tmp_path / "a.png"), made(tmp_path / "b.mhd")
    before = contents(tmp_path)

    def write_half(stream, array, encoding):
        stream.write(b"half")
        raise failure

    monkeypatch.setattr(raw, "write_pixels", write_half)
    with pytest.raises(type(failure)):
        denoise_file(source, target, strength=0, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("step", range(4))
def test_an_interrupt_between_the_moves_is_undone(tmp_path, monkeypatch, step):
    source, target = made(tmp_path / "a.png", grey() // 2), made(tmp_path / "b.mhd")
    before, replace, calls = contents(tmp_path), os.replace, iter(range(99))

    def interrupted(old, new):
        replace(old, new)
        if next(calls) == step:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        denoise_file(source, target, strength=0, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_disk_that_takes_no_more_is_named(tmp_path, ending):
    resource = pytest.importorskip("resource")
    image = read_image(made(tmp_path / f"a{ending}"))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(OSError, match=r"b\..* cannot be written .*; free some space"):
            write_image(image, tmp_path / f"b{ending}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.name for path in tmp_path.iterdir()] == [f"a{ending}"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_stopped_command_leaves_nothing(tmp_path, name):
    source = made(tmp_path / "a.nrrd")
    endless = ["--tolerance", "0", "--number-of-iterations", "100000000"]
    with subprocess.Popen(
        [sys.executable, "-m", "itk_mld", "denoise", source, tmp_path / "b.nrrd", *endless],
        stderr=subprocess.PIPE,
    ) as process:
        while process.stderr.read(1) not in (b"%", b""):
            pass
        process.send_signal(getattr(signal, name))
        assert process.stderr.read().endswith(b"itk-mld: interrupted\n")
    assert process.returncode == 130
    assert list(tmp_path.iterdir()) == [source]
