"""Which format a file is in, and which a name asks for."""

from __future__ import annotations

import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from itk_mld.io.catalogue.foreign import identify
from itk_mld.io.errors import MissingFileError, problem
from itk_mld.io.image_file import ImageFile

# Each format's module, and the endings of its names.
FORMATS = {
    "DICOM": ("dicom", (".dcm", ".dicom", ".ima")),
    "NIfTI": ("nifti", (".nii", ".nii.gz", ".hdr", ".hdr.gz")),
    "NRRD": ("nrrd", (".nrrd", ".nhdr")),
    "MetaImage": ("metaimage", (".mha", ".mhd")),
    "PNG": ("pictures", (".png",)),
    "JPEG": ("pictures", (".jpg", ".jpeg")),
    "BMP": ("pictures", (".bmp",)),
    "GIF": ("gif", (".gif",)),
    "TIFF": ("tiff", (".tif", ".tiff")),
    "AVI": ("video", (".avi",)),
    "MP4": ("video", (".mp4", ".m4v")),
    "MOV": ("video", (".mov",)),
    "Matroska": ("video", (".mkv",)),
    "MPEG": ("video", (".mpg", ".mpeg", ".vob")),
}
PICTURE_FOLDER = "numbered pictures"
PICTURES = ("PNG", "JPEG", "BMP", "TIFF")
VIDEOS = ("AVI", "MP4", "MOV", "Matroska", "MPEG")
DETACHED = (".nhdr", ".mhd", ".hdr", ".hdr.gz")
BARE_PIXELS = (".raw", ".zraw", ".img", ".dat", ".bin")
SIGNATURES = {
    "DICOM": rb".{128}DICM",
    "NRRD": rb"(\xef\xbb\xbf)?NRRD00[0.]\d",
    "PNG": rb"\x89PNG\r\n",
    "JPEG": rb"\xff\xd8\xff",
    "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",  # It ends in the header's length.
    "GIF": rb"GIF8[79]a",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    # Analyze 7.5 has no mark but the length of its header, 348, and the number of its axes.
    "NIfTI": rb".{344}n[+i]1\0|.{4}n[+i]2\0|\x5c\x01\0\0.{36}[\1-\7]\0|\0\0\x01\x5c.{36}\0[\1-\7]",
    "MetaImage": rb"(\xef\xbb\xbf)?\s*(ObjectType|NDims|Comment)\s*=",
    "AVI": rb"RIFF.{4}AVI ",
    "MOV": rb".{4}(ftypqt  |moov|mdat)|\0\0.{2}(wide|free)",
    "MP4": rb".{4}ftyp(?!hei|mif1|avif|M4A|crx)",
    "Matroska": rb"\x1a\x45\xdf\xa3.{0,40}matroska",
    "MPEG": rb"\0{2,}\x01\xba",  # A program stream, which zeros may lead.
}
# Without a preamble, a file starts with an element of group 2 or 8, in either byte order.
BARE_DICOM = rb"[\x02\x08]\0[\0-\x20]\0([A-Z]{2}|[^\0]\0\0\0)|\0\x08\0[\0-\x20][A-Z]{2}"
DICOM_ROOT = b"1.2.840.10008."
HEAD = 4096  # Bytes that are looked at.


@dataclass(frozen=True)
class Output:
    """A file or folder to write.

    Attributes:
        path: Where it is to appear.
        format: The name of its format.
        is_folder: Whether it is a folder of DICOM files or pictures.
        stage: Where to write it meanwhile, under the same name. Data files go beside it.
        description: How the pixels were made.
        denoised: Whether one of our filters has changed the image.
        keeps_storage: Whether scaled values go back into the source's integer type.
        compress: Whether to compress without loss, where the format leaves the choice.
        marks_time: Whether the source's own header is to call its last axis time.
        series_seed: DICOM outputs with the same seed and source series share a new series.
    """

    path: Path
    format: str
    is_folder: bool = False
    stage: Path = Path()
    description: str = ""
    denoised: bool = False
    keeps_storage: bool = True
    compress: bool = False
    marks_time: bool = False
    series_seed: str = ""

    def is_named(self, *endings: str) -> bool:
        """Whether the name has one of these endings, in either case."""
        return self.path.name.lower().endswith(endings)


def named_format(path: Path) -> str | None:
    """The format that a name stands for."""
    name = path.name.lower()
    return next((key for key, (_, endings) in FORMATS.items() if name.endswith(endings)), None)


def content_format(path: Path) -> str | None:
    """The format that the first bytes of a file show."""
    with path.open("rb") as stream:
        head = stream.read(HEAD)
        if head.startswith(b"\x1f\x8b"):
            with suppress(zlib.error):
                inflater = zlib.decompressobj(zlib.MAX_WBITS | 16)
                inside = inflater.decompress(head + stream.read(HEAD), HEAD)
                return "NIfTI" if re.match(SIGNATURES["NIfTI"], inside, re.DOTALL) else None
    for name, signature in SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return name
    if named_format(path) == "MetaImage" and re.search(rb"(NDims|DimSize)\s*[=:]", head):
        return "MetaImage"
    may_be_dicom = named_format(path) == "DICOM" or has_no_extension(path) or DICOM_ROOT in head
    return "DICOM" if may_be_dicom and re.match(BARE_DICOM, head) else None


def has_no_extension(path: Path) -> bool:
    """Whether a name has none. DICOM files and folders often end in a dot and digits."""
    return not path.suffix.strip(".0123456789")


def visible_files(folder: Path) -> list[Path]:
    """The files directly in a folder that are not hidden, in the order of their names."""
    return sorted(path for path in folder.iterdir() if path.is_file() and path.name[0] != ".")


def source_format(path: Path) -> str:
    """The format of something to read. The content decides, not the name."""
    if path.is_dir():
        files = visible_files(path)
        if any("DICOM" in (named_format(file), content_format(file)) for file in files):
            return "DICOM"
        return PICTURE_FOLDER if any(named_format(file) in PICTURES for file in files) else "DICOM"
    if not path.exists():
        raise MissingFileError(f"{path} does not exist; check the name.")
    if not path.is_file():
        raise problem(path, "is not an ordinary file", "save the image to a file first")
    if path.stat().st_size == 0:
        raise problem(path, "is empty")
    if name := content_format(path):
        return name
    stem = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    kind, name = identify(path), named_format(path)
    may_be_data = stem.suffix.lower() in BARE_PIXELS or not (kind or name)
    for header in (stem.with_suffix(case) for end in DETACHED for case in (end, end.upper())):
        if may_be_data and header != path and header.is_file() and content_format(header):
            raise problem(path, "holds pixels without a header", f"give {header} instead")
    if kind is not None:
        raise problem(path, f"is named like {name} but " * bool(name) + f"is {kind[0]}", kind[1])
    if name:
        raise problem(path, f"is named like {name} but does not start as {name} does")
    raise problem(path, "is not an image that can be read", f"give {', '.join(FORMATS)}")


def plan_output(path: Path, wants_folder: bool, image: ImageFile) -> Output:
    """What writing `image` to `path` means. A name without an extension means DICOM."""
    source = image.source
    in_folder = PICTURE_FOLDER if image._header(PICTURE_FOLDER) else "DICOM"
    if wants_folder or path.is_dir():
        if not wants_folder and named_format(path):
            raise problem(path, "is a folder", "give another name")
        return Output(path, in_folder, is_folder=True)
    if name := named_format(path):
        return Output(path, name)
    if source.path is not None:
        same_ending = path.suffix.lower() == source.path.suffix.lower()
        if source.format in ("DICOM", PICTURE_FOLDER) and (same_ending or has_no_extension(path)):
            return Output(path, in_folder, is_folder=source.is_folder)
        if same_ending:
            return Output(path, source.format)
    usual = ", ".join(endings[0] for _, endings in FORMATS.values())
    raise problem(path, "has no extension that names a format", f"end it in one of {usual}")
