"""`denoise_file`."""

from __future__ import annotations

from typing import Any

from itk_mld.io.files import PathLike
from itk_mld.io.job import Job
from itk_mld.io.output.staging import Staging


def denoise_file(
    source: PathLike,
    target: PathLike,
    method: str = "auto",
    *,
    overwrite: bool = False,
    compress: bool = False,
    **parameters: Any,
) -> dict[str, Any]:
    """Denoise a file. Its header supplies spacing, time axis, noise model and tissue region.

    Parameters
    ----------
    source : str or os.PathLike
        Anything that `read_image` reads.
    target : str or os.PathLike
        Its extension names the format. A DICOM series or numbered pictures go to a folder.
    method : str, default "auto"
        The name of the method, as for `denoise`.
    overwrite : bool, default False
        Whether to replace an existing target. An input never is.
    compress : bool, default False
        Whether to compress DICOM, NRRD, MetaImage or TIFF, always without loss.
    **parameters
        Those of the method's filter. They win over the header. Axes count x, y, then z and
        time if the image has them. `mask_image` may be a path.

    Returns
    -------
    dict
        Every parameter that had a value, estimates included. Given back, they repeat the run.

    Raises
    ------
    ValueError, TypeError
        A file or a parameter is not valid, or the target exists.
    OSError
        The disk refuses.

    Warns
    -----
    UserWarning
        The header lacks something, or the target cannot keep something.

    Examples
    --------
    >>> denoise_file("cine.dcm", "clean.dcm", compress=True)
    >>> denoise_file("ct_folder", "clean.nii.gz", strength=0.5)
    >>> denoise_file("sweep.avi", "clean.nrrd", time_axis="none", spacing=(1, 1, 3))
    """
    with Staging(overwrite) as staging:
        job = Job(method, parameters)
        job.open(source, target, staging, compress=compress)
        job.write(job.run())
    job.tell()
    return job.resolved()
