"""The preview of one job, whose name says if it is a picture or an animation."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from itk_mld.io.errors import problem
from itk_mld.io.job import Job
from itk_mld.io.output.staging import Staging
from itk_mld.preview import animation
from itk_mld.preview.pair import Pair
from itk_mld.preview.panels import draw


def reserve(path: Path, job: Job, staging: Staging) -> Path:
    """Refuse before the run what cannot be drawn, and return where to write meanwhile."""
    if path.suffix.lower() in animation.ENDINGS:
        animation.check(path, job)
    elif path.suffix.lower() != ".png":
        remedy = f"end its name in .png, or in {' or '.join(animation.ENDINGS)} for motion"
        raise problem(path, "is to be a preview", remedy)
    return staging.reserve_file(path)


def write(path: Path, name: str, job: Job, result: NDArray[Any]) -> None:
    """Draw a job that has written its output. `name` labels the input."""
    if path.suffix.lower() in animation.ENDINGS:
        animation.write(path, name, job, result)
    else:
        pair = Pair(job, result)
        draw([pair.panels(name, len(pair) // 2)], pair.aspect).save(path, "PNG")
