"""NRRD, with the sequences of 3D Slicer and PLUS.

The header is kept as text, so that writing NRRD again changes only how pixels are stored.
"""

from itk_mld.io.formats.nrrd.reading import read
from itk_mld.io.formats.nrrd.writing import check, write

__all__ = ["check", "read", "write"]
