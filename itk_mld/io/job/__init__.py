"""One run of a filter from a file to a file. `steps` has their order; the rest have a job each."""

from itk_mld.io.job.steps import Job

__all__ = ["Job"]
