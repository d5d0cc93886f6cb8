"""The network as a method. `filter` declares it, `plan` chooses, and `solve` does one frame."""

from itk_mld.filters.learned.filter import LearnedImageFilter

__all__ = ["LearnedImageFilter"]
