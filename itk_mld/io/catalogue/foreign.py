"""Names the files that are whole but cannot be read here, and says what to do with each."""

from __future__ import annotations

import re
from pathlib import Path

HEAD = 512  # Bytes that are looked at.
UNPACK = "unpack it first"
AS_PNG = "save it as PNG or TIFF"
AS_MP4 = "convert it, as with: ffmpeg -i IN -c:v ffv1 OUT.avi"
AS_NRRD = "save it as NRRD or NIfTI, with 3D Slicer or the program that made it"
AS_ARRAY = "load its array in Python, and give that to denoise"
FROM_SCANNER = "export it as standard DICOM, or as a Cartesian volume, from the vendor's software"

# A pattern for the first bytes, what such a file is, and the remedy.
BY_CONTENT = (
    (rb"PK(\x03\x04|\x05\x06).*\.npy", "a numpy archive", AS_ARRAY),
    (rb"PK(\x03\x04|\x05\x06)", "a ZIP archive", "give it to itk-mld batch, or unpack it first"),
    (rb"\x1f\x8b", "packed by gzip", UNPACK),
    (rb"BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd", "packed by bzip2, xz or zstd", UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar", "a 7z, RAR or tar archive", UNPACK),
    (rb"RIFF.{4}WEBP", "a WebP picture", AS_PNG),
    (rb".{4}ftyp(hei|mif1|avif)", "a HEIF or AVIF picture", AS_PNG),
    (rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "a JPEG 2000 picture", AS_PNG),
    (rb"\0\0\0\x0cJXL ", "a JPEG XL picture", AS_PNG),
    (rb"P[1-6]\s+(#|\d)", "a Netpbm picture", AS_PNG),
    (rb"\x30\x26\xb2\x75", "a WMV video", AS_MP4),
    (rb"\x1a\x45\xdf\xa3", "a WebM video", AS_MP4),
    (rb"\0\0\x01\xb3|G.{187}G.{187}G", "an MPEG elementary or transport stream", AS_MP4),
    (rb"KRETZFILE", "a GE Voluson volume in the private Kretz format", FROM_SCANNER),
    (rb"\x93NUMPY", "a numpy array", AS_ARRAY),
    (rb"MATLAB \d", "a MATLAB file", AS_ARRAY),
    (rb"\x89HDF|CDF[\x01\x02]", "an HDF5, NetCDF or MINC file", AS_ARRAY),
    (rb"# vtk DataFile|.{0,60}<VTKFile", "a VTK file", AS_NRRD),
    (rb"\s*!INTERFILE|ENVI\s", "an Interfile or ENVI header", AS_NRRD),
    (rb"%PDF", "a PDF document", "export the image itself from the scanner"),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the image with git lfs pull"),
    (rb"\s*<(!DOCTYPE html|html)", "a web page", "download the image itself"),
    (
        rb"\xff\xfe[ -~]\0|\xfe\xff\0[ -~]|([ -~]\0){8}|(\0[ -~]){8}",
        "UTF-16 text",
        "save it as UTF-8",
    ),
    (rb"\xff\xfe\0\0|\0\0\xfe\xff", "UTF-32 text", "save it as UTF-8"),
)
BY_ENDING = {
    (".mgz", ".mgh", ".gipl", ".gipl.gz", ".par", ".rec"): ("a research format", AS_NRRD),
    (".mvl", ".vol", ".4dv"): ("a scanner's private volume", FROM_SCANNER),
    (".raw", ".zraw", ".img"): (
        "bare pixels without a header",
        "give the .mhd, .nhdr or .hdr file that states their size and type",
    ),
}


def identify(path: Path) -> tuple[str, str] | None:
    """What a file is and what to do with it, if it is of a known kind that is not read."""
    for endings, found in BY_ENDING.items():
        if path.name.lower().endswith(endings):
            return found
    with path.open("rb") as stream:
        head = stream.read(HEAD)
    kinds = (found for found in BY_CONTENT if re.match(found[0], head, re.DOTALL))
    return next(((kind, remedy) for _, kind, remedy in kinds), None)
