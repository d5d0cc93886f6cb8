"""AVI, MP4, MOV, Matroska and MPEG program streams, through PyAV, which is the extra `video`."""

from itk_mld.io.formats.video.reading import read
from itk_mld.io.formats.video.writing import check, write

__all__ = ["check", "read", "write"]
