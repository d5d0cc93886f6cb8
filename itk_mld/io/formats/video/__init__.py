"""AVI, MP4, MOV and Matroska, through PyAV, which is the optional extra `video`."""

from itk_mld.io.formats.video.reading import read
from itk_mld.io.formats.video.writing import check, write

__all__ = ["check", "read", "write"]
