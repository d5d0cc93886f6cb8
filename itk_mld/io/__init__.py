"""Image files. Each format is in `formats`, and is imported when a file needs it."""

from itk_mld.io import former_names
from itk_mld.io.denoising import denoise_file
from itk_mld.io.files import read_image, write_image
from itk_mld.io.image_file import ImageFile

__all__ = ["ImageFile", "denoise_file", "read_image", "write_image"]

former_names.install()
