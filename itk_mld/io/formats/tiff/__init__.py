"""TIFF, with the axes and calibration of ImageJ and OME."""

from itk_mld.io.formats.tiff.reading import read
from itk_mld.io.formats.tiff.writing import check, write

__all__ = ["check", "read", "write"]
