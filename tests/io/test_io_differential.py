"""Seeded files that go through the fields of each format, read here and by another library."""

import gzip
import zlib

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from scipy.spatial.transform import Rotation

from itk_mld.io import ImageFile, denoise_file, read_image, write_image
from itk_mld.io.formats.metaimage import TYPES as META_TYPES
from itk_mld.io.formats.nrrd.header import TYPES as NRRD_TYPES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEEDS = range(150)
TO_RAS = np.diag([-1.0, -1, 1, 1])


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def text(values, between=" "):
    return between.join(f"{value:.10g}" for value in np.ravel(values))


def turned(rng, count):
    """Unit axes as rows, left-handed half of the time."""
    turn = rng.normal(size=3) * ([1, 1, 1] if count == 3 else [0, 0, 1])
    axes = Rotation.from_rotvec(turn).as_matrix()[:count, :count]
    axes[-1] *= pick(rng, 1, -1)
    return axes


def itk_affine(image):
    count = min(image.GetDimension(), 3)
    direction = np.reshape(image.GetDirection(), (image.GetDimension(),) * 2)
    affine = np.eye(4)
    affine[:count, :count] = (direction * image.GetSpacing())[:count, :count]
    affine[:count, 3] = image.GetOrigin()[:count]
    return affine


def assert_agrees_with_simpleitk(path, note):
    ours, theirs = read_image(path), sitk.ReadImage(path)
    assert np.array_equal(ours.pixels, sitk.GetArrayViewFromImage(theirs)), note
    columns = [*range(len(ours.spacing)), 3]
    assert np.allclose(ours._affine()[:, columns], itk_affine(theirs)[:, columns], atol=1e-5), note
    again = path.with_name(f"again{path.suffix}")
    write_image(ours, again, overwrite=True)
    written = sitk.ReadImage(again)
    assert np.array_equal(sitk.GetArrayViewFromImage(written), ours.pixels), note
    assert np.allclose(itk_affine(written), itk_affine(theirs)), note


def random_nrrd(folder, rng):
    count, code = pick(rng, 2, 3), pick(rng, *NRRD_TYPES)
    has_vectors = rng.random() < 0.3
    pixels = rng.uniform(0, 120, (*rng.integers(2, 6, count), *[3] * has_vectors)).astype(code)
    order, first = pick(rng, "little", "big"), lambda word: f"{word} " * has_vectors
    encoding = pick(rng, "raw", "gzip", "gz", "ascii", "txt", "hex", "RAW")
    lines = [
        f"type: {pick(rng, *NRRD_TYPES[code])}",
        f"dimension: {pixels.ndim}",
        f"sizes: {text(pixels.shape[::-1])}",
        f"{pick(rng, 'encoding', 'Encoding')}: {encoding}",
        f"endian: {order}",
        "# sizes: 1 1",
        "a key:=and: more",
    ]
    if has_vectors or rng.random() < 0.5:
        lines.append(
            f"kinds: {first(pick(rng, 'vector', '3-vector', 'normal'))}{'space ' * count}".strip()
        )
    spacing, start = rng.uniform(0.1, 3, count), rng.normal(size=count) * 30
    if (geometry := pick(rng, "space", "space", "spacings", "none")) == "space":
        names = ("RAS", "left-anterior-superior", "LPS", "scanner-xyz", "3D-left-handed")
        lines.append(f"space: {pick(rng, *names)}" if count == 3 else "space dimension: 2")
        vectors = [f"({text(row, ',')})" for row in turned(rng, count) * spacing[:, None]]
        lines.append(f"space directions: {first('none')}{' '.join(vectors)}")
        lines += [f"space origin: ({text(start, ',')})"] * pick(rng, 0, 1, 1)
    elif geometry == "spacings":
        spacing[-1] *= pick(rng, 1, 1, -1, np.nan)
        lines.append(f"spacings: {first('nan')}{text(spacing)}")
        if np.isfinite(spacing).all() and rng.random() < 0.7:
            lines.append(f"{pick(rng, 'axis mins', 'axismins')}: {first('nan')}{text(start)}")
            centres = " ".join(pick(rng, "cell", "node", "???") for _ in range(count))
            lines.append(f"{pick(rng, 'centers', 'centerings')}: {first('???')}{centres}")
    layout = pick(rng, "attached", "one", "list", "run")
    parts = list(pixels) if layout in ("list", "run") else [pixels]
    line_skip = pick(rng, 0, 0, 2)
    byte_skip = pick(rng, 0, 3, -1) if encoding.lower() in ("raw", "gzip") else 0
    lines += [f"line skip: {line_skip}", f"byte skip: {byte_skip}"]

    def encoded(part):
        data = b"abc" * bool(byte_skip) + part.astype(part.dtype.newbyteorder(order[0])).tobytes()
        if encoding in ("ascii", "txt"):
            data = " ".join(map(str, part.ravel())).encode()
        data = {"gz": gzip.compress, "he": lambda d: d.hex("\n", 9).encode()}.get(
            encoding[:2], bytes
        )(data)
        return b"some line\n" * line_skip + data

    names = [f"part{index + 3:03d}.dat" for index in range(len(parts))]
    for name, part in zip(names, parts, strict=True):
        (folder / name).write_bytes(encoded(part))
    lines += {
        "attached": [""],
        "one": [f"data file: {pick(rng, '', './')}{names[0]}"],
        "list": ["datafile: LIST", *names],
        "run": [f"data file: part%03d.dat 3 {len(parts) + 2} 1"],
    }[layout]
    path = folder / ("a.nrrd" if layout == "attached" else "a.nhdr")
    header = "".join(line + pick(rng, "\n") for line in ["NRRD0005", *lines]).encode()
    path.write_bytes(header + encoded(pixels) * (layout == "attached"))
    return path, "\n".join(lines)


def test_nrrd_agrees_with_simpleitk(tmp_path):
    for seed in SEEDS:
        assert_agrees_with_simpleitk(*random_nrrd(tmp_path, np.random.default_rng(seed)))


def random_metaimage(folder, rng):
    count, kind, channels = pick(rng, 2, 3), pick(rng, *META_TYPES), pick(rng, 1, 1, 3)
    shape = (*rng.integers(2, 6, count), *[channels] * (channels > 1))
    pixels, is_big = rng.uniform(0, 120, shape).astype(META_TYPES[kind]), pick(rng, False, True)
    layout, is_packed = pick(rng, "LOCAL", "Local", "one", "list", "run"), rng.random() < 0.3
    fields = {
        "ObjectType": "Image",
        "NDims": count,
        "DimSize": text(shape[:count][::-1]),
        "ElementNumberOfChannels": channels,
        "BinaryData": "True",
        pick(rng, "BinaryDataByteOrderMSB", "ElementByteOrderMSB"): is_big,
        "CompressedData": is_packed and layout not in ("list", "run"),
        "AnatomicalOrientation": pick(rng, "RAI", "LPS", "???"),
        "CenterOfRotation": text(rng.normal(size=count)),
        "ElementType": kind,
    }
    for names, make in (
        (("ElementSpacing", "ElementSize"), lambda: rng.uniform(0.1, 3, count)),
        (("Offset", "Position", "Origin"), lambda: rng.normal(size=count) * 30),
        (("TransformMatrix", "Rotation", "Orientation"), lambda: turned(rng, count)),
    ):
        fields |= {name: text(make()) for name in names if rng.random() < 0.4}
    parts = list(pixels) if layout in ("list", "run") else [pixels]
    skip = 0 if fields["CompressedData"] or layout.upper() == "LOCAL" else pick(rng, 0, 5, -1)
    pack = zlib.compress if fields["CompressedData"] else bytes
    blocks = [pack(part.astype(part.dtype.newbyteorder("<>"[is_big])).tobytes()) for part in parts]
    names = [f"part{index + 1:02d}.dat" for index in range(len(parts))]
    for name, block in zip(names, blocks, strict=True):
        (folder / name).write_bytes(b"12345" * bool(skip) + block)
    fields |= {"HeaderSize": skip} if skip else {}
    fields |= {"CompressedDataSize": len(blocks[0])} if fields["CompressedData"] else {}
    fields["ElementDataFile"] = {
        "one": names[0],
        "list": "\n".join([pick(rng, "LIST", f"LIST {count - 1}D"), *names]),
        "run": pick(rng, f"part%02d.dat 1 {len(parts)} 1", "part%02d.dat"),
    }.get(layout, layout)
    between = pick(rng, " = ", "=", "  =\t", ": ")
    header = "".join(f"{key}{between}{value}\n" for key, value in fields.items())
    path = folder / ("a.mha" if layout.upper() == "LOCAL" else "a.mhd")
    path.write_bytes(header.encode() + blocks[0] * (path.suffix == ".mha"))
    return path, header


def test_metaimage_agrees_with_simpleitk(tmp_path):
    for seed in SEEDS:
        assert_agrees_with_simpleitk(*random_metaimage(tmp_path, np.random.default_rng(seed)))


def random_affine(rng):
    affine = np.eye(4)
    affine[:3] = np.column_stack([turned(rng, 3) * rng.uniform(0.2, 3, 3), rng.normal(size=3) * 40])
    return affine


def test_nifti_agrees_with_nibabel(tmp_path):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        name = pick(rng, "a.nii", "b.nii.gz", "c.hdr", "d.hdr.gz")
        kind = getattr(nibabel, f"Nifti{pick(rng, 1, 2)}{'Pair' if 'hdr' in name else 'Image'}")
        shape = pick(rng, (4, 3), (4, 3, 2), (4, 3, 1), (4, 3, 2, 5), (4, 3, 1, 5), (4, 3, 2, 1, 3))
        header = kind.header_class(endianness=pick(rng, "<", ">"))
        stored = pick(rng, "u1", "i1", "i2", "u2", "i4", "f4", "f8")
        image = kind(rng.normal(size=shape) * 50, None, header, dtype=stored)
        qform, unit = random_affine(rng), pick(rng, "mm", "unknown", "micron", "meter")
        codes = pick(rng, (0, 1), (1, 0), (1, 2), (2, 4))
        image.set_qform(qform, codes[0])
        image.set_sform(pick(rng, qform, random_affine(rng)), codes[1])
        image.header.set_xyzt_units(unit, "msec")
        image.to_filename(tmp_path / name)
        ours, theirs = read_image(tmp_path / name), nibabel.load(tmp_path / name)
        pixels = np.moveaxis(ours.pixels, -1, 0) if "C" in ours.axes else ours.pixels
        assert np.allclose(pixels.T.reshape(shape), theirs.get_fdata(), atol=1e-3), seed
        millimetres, columns = {"micron": 1e-3, "meter": 1e3}.get(unit, 1), [0, 1, 2, 3]
        columns = columns if "Z" in ours.axes else [0, 1, 3]
        expected = (TO_RAS @ theirs.affine * millimetres)[:3, columns]
        assert np.allclose(ours._affine()[:3, columns], expected, rtol=1e-5), seed
        write_image(ours, tmp_path / f"again-{name}", overwrite=True)
        again = nibabel.load(tmp_path / f"again-{name}")
        assert np.allclose(again.get_fdata(), theirs.get_fdata(), atol=1e-3), seed
        assert np.array_equal(again.affine, theirs.affine), seed


def test_analyze_is_read_without_an_orientation(tmp_path):
    data = np.random.default_rng(0).normal(size=(5, 4, 3)) * 50
    nibabel.Spm2AnalyzeImage(data, np.diag([2, 3, 4, 1.0]), dtype="i2").to_filename(
        tmp_path / "a.hdr"
    )
    with pytest.warns(UserWarning, match="Analyze 7.5"):
        ours = read_image(tmp_path / "a.hdr")
    assert np.allclose(ours.pixels.T, nibabel.load(tmp_path / "a.hdr").get_fdata(), atol=1e-4)
    assert (ours.spacing, ours.origin) == ((2, 3, 4), None)


def test_tiff_agrees_with_tifffile(tmp_path):
    for seed in SEEDS[:80]:
        rng = np.random.default_rng(seed)
        axes = pick(rng, "YX", "YXS", "SYX", "ZYX", "TYX", "TZYX", "ZCYX", "TYXS")
        flavour = pick(rng, {}, {"ome": True}, {"imagej": True} if axes != "SYX" else {})
        dtype = "u1" if "S" in axes else pick(rng, "u1", "u2", "f4", *["i2", "f8"] * (not flavour))
        sizes = {"T": 2, "Z": 5, "C": 2, "S": 3, "Y": 20, "X": 36}
        data = rng.uniform(0, 120, [sizes[axis] for axis in axes]).astype(dtype)
        options = {"photometric": "rgb" if "S" in axes else "minisblack", **flavour}
        options |= {"planarconfig": "separate"} if axes == "SYX" else {}
        if "imagej" not in flavour:
            options |= pick(rng, {}, {"tile": (16, 16)}, {"rowsperstrip": 3}, {"bigtiff": True})
            options |= pick(
                rng, {}, {"compression": "lzw"}, {"compression": "zlib", "predictor": True}
            )
        path, again = tmp_path / "a.tif", tmp_path / "b.tif"
        tifffile.imwrite(
            path, data, byteorder=pick(rng, "<", ">"), metadata={"axes": axes}, **options
        )
        ours, letters = read_image(path), axes.replace("S", "C")
        assert np.array_equal(ours.pixels.transpose([*map(ours.axes.index, letters)]), data), seed
        write_image(ours, again, overwrite=True, compress=pick(rng, False, True))
        with tifffile.TiffFile(again) as file:
            assert file.series[0].axes == axes, seed
            assert np.array_equal(file.asarray(), data), seed


@pytest.mark.parametrize("ending", [".nrrd", ".mha", ".nii.gz", ".dcm"])
def test_after_a_conversion_each_value_lies_where_it_did(tmp_path, ending):
    for seed in range(24):
        rng = np.random.default_rng(seed)
        affine, slices = random_affine(rng), pick(rng, 1, 4)
        pixels = rng.permutation(slices * 30).astype(np.uint8).reshape(slices, 5, 6)
        first = pick(rng, "a.nrrd", "a.mha", "a.nii")
        image = sitk.GetImageFromArray(pixels)
        image.SetSpacing(spacing := np.linalg.norm(affine[:3, :3], axis=0))
        image.SetDirection((affine[:3, :3] / spacing).ravel())
        image.SetOrigin(affine[:3, 3])
        sitk.WriteImage(image, tmp_path / first)
        denoise_file(tmp_path / first, tmp_path / f"b{ending}", strength=0, overwrite=True)
        result = sitk.ReadImage(tmp_path / f"b{ending}")
        for index in [(0, 0, 0), (5, 1, slices - 1), (2, 4, 0)]:
            point = image.TransformIndexToPhysicalPoint(index)
            there = result.TransformPhysicalPointToContinuousIndex(point)
            assert there == pytest.approx(np.rint(there), abs=1e-3), seed
            assert result[tuple(map(round, there))] == image[index], seed
        if ending == ".nii.gz":
            placed = TO_RAS @ nibabel.load(tmp_path / "b.nii.gz").affine
            assert np.allclose(placed, affine, atol=1e-4), seed


def test_an_image_without_geometry_lies_alike_for_itk_and_nibabel(tmp_path):
    write_image(ImageFile(np.ones((2, 3, 4), np.uint8), "ZYX"), tmp_path / "a.nii")
    assert np.array_equal(TO_RAS @ nibabel.load(tmp_path / "a.nii").affine, np.eye(4))
    assert np.array_equal(itk_affine(sitk.ReadImage(tmp_path / "a.nii")), np.eye(4))
    assert not read_image(tmp_path / "a.nii").calibrated


def test_itk_reads_a_slightly_sheared_nifti_or_a_warning_says_not(tmp_path):
    def sheared(shear):
        direction = np.array([[1, 0, 0], [0, 1, shear], [0, 0, np.sqrt(1 - shear**2)]])
        return ImageFile(np.ones((5, 8, 9), "u1"), "ZYX", calibrated=True, direction=direction)

    write_image(sheared(0.001), tmp_path / "a.nii")
    assert np.allclose(itk_affine(sitk.ReadImage(tmp_path / "a.nii")), np.eye(4), atol=0.001)
    with pytest.warns(UserWarning, match="sheared axes"):
        write_image(sheared(0.4), tmp_path / "b.nii")
