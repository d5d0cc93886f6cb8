"""What a worker does for one image. Tasks and outcomes are plain data, to travel anywhere."""

from __future__ import annotations

import os
import secrets
import shutil
import threading
import time
import warnings
from pathlib import Path
from typing import Any, TypedDict

from itk_mld.batch.labels import content_by_folder, content_if_blank
from itk_mld.batch.review.card import Look
from itk_mld.batch.stamps import Stamp, stamp
from itk_mld.io.errors import brief
from itk_mld.io.image_file import ImageFile
from itk_mld.io.job import Job
from itk_mld.io.output.staging import Staging
from itk_mld.io.report import plain, remarks
from itk_mld.io.survey.discovery import data_files
from itk_mld.io.survey.label_maps import other_content, stated_content
from itk_mld.pipeline.events import Event

LOOK_EVERY = 0.5  # Seconds.
# Warnings are caught for a whole process. A task uses all of its worker's threads anyway.
_ONE_AT_A_TIME = threading.Lock()


class _Options(TypedDict, total=False):
    """`compress` and `series_seed` are as in `Output`, and `older_weights` as in `Ledger`.

    With `side`, nothing is denoised: the input is drawn at that size, and if `has_output`, the
    output in `target` too.
    """

    compress: bool
    series_seed: str
    older_weights: str | None
    side: int
    has_output: bool


class Task(_Options):
    """An image to denoise. `files` are as in `Item`; the three folders are absolute."""

    name: str
    files: list[str]
    source: str
    target: str
    scratch: str
    method: str
    parameters: dict[str, Any]


class Outcome(TypedDict, total=False):
    """What came of a task: an `error`, outputs in the folder `stage`, or neither if skipped.

    The outputs of a copy lie in `stage` under their whole paths, and others under their names.
    """

    error: str
    lacks_memory: bool
    seconds: float
    warnings: list[str]
    parameters: dict[str, Any]
    ran: dict[str, Any]
    speckle: dict[str, Any] | None
    look: Look
    is_copy: bool
    stage: str
    input_files: dict[str, Stamp]
    output_files: dict[str, Stamp]


def source_of(task: Task) -> Path:
    """The file or series, as messages name it."""
    return Path(task["source"], task["name"])


def perform(task: Task, threads: int) -> Outcome:
    """Denoise into a new folder in the scratch folder. No failure of the image raises."""
    attempt = Path(task["scratch"], secrets.token_hex(6))
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        start = time.perf_counter()
        try:
            outcome = _draw(task) if "side" in task else _denoise(task, threads, attempt)
        except Exception as error:
            shutil.rmtree(attempt, ignore_errors=True)
            outcome = _failure(task, error, attempt)
    said = [*outcome.get("warnings", []), *(str(each.message) for each in caught)]
    outcome["warnings"] = list(dict.fromkeys(said))
    outcome["seconds"] = round(time.perf_counter() - start, 3)
    return outcome


def _denoise(task: Task, threads: int, attempt: Path) -> Outcome:
    root = Path(task["source"])
    files = [root / name for name in task["files"]]
    attempt.mkdir()
    # Stamps come first, so that an input which changes meanwhile is done again next time.
    inputs = {}
    for path in (*files, *sorted(data_files(files))):
        if os.access(path, os.R_OK):  # Otherwise the reader says what is wrong.
            name = path.relative_to(root) if path.is_relative_to(root) else path
            inputs[name.as_posix()] = stamp(path)
    parameters = task["parameters"] | {"number_of_threads": threads}
    job = Job(task["method"], parameters)
    is_series = len(files) > 1
    stage = attempt / "series" if is_series else attempt
    if not (content := stated_content(files[0]) or content_by_folder(task["name"])):
        image = _read(job, root, task["files"])
        content = other_content(image) or content_if_blank(task["name"], image)
    if content:
        attempt.rmdir()
        return Outcome(warnings=[f"It is {content}, and is left alone."], input_files=inputs)
    if weights := task.get("older_weights"):
        job.load(image)
        if job.denoiser._speckle_in(job.input).present:
            parameters["weights"] = weights
        job = Job(task["method"], parameters)
    _stop_with_the_batch(job, attempt)
    with Staging(overwrite=False) as staging:
        target = f"{stage}/" if is_series else stage / files[0].name
        seed = "" if is_series else task.get("series_seed", "")  # A volume is a series by itself.
        job.open(image, target, staging, task.get("compress", False), seed)
        job.write(job.run())
    folder = Path(task["files"][0]).parent
    # A header comes after its data files, so it never points at nothing.
    written = sorted(stage.iterdir(), key=lambda path: (path.name == files[0].name, path.name))
    speckle = job.denoiser._speckle
    return Outcome(
        warnings=remarks(job),
        parameters=plain(job.method, job.resolved()),
        ran=job.denoiser._ran(),
        speckle=speckle.as_record() if speckle else None,
        stage=str(stage),
        input_files=inputs,
        output_files={(folder / path.name).as_posix(): stamp(path) for path in written},
    )


def _read(job: Job, root: Path, names: list[str]) -> ImageFile:
    files = [root / name for name in names]
    is_series = len(files) > 1
    return job.read(files[0].parent if is_series else files[0], files[0], files * is_series)


def _draw(task: Task) -> Outcome:
    from itk_mld.batch.review.look import look_at

    has_output = task["has_output"]
    job = Job(task["method"], task["parameters"] if has_output else {"strength": 0})
    job.load(_read(job, Path(task["source"]), task["files"]))
    output = _read(job, Path(task["target"]), task["files"]) if has_output else None
    return Outcome(look=look_at(job, output, task["side"]))


def _stop_with_the_batch(job: Job, attempt: Path) -> None:
    """A batch that ends deletes its scratch folder. Dask cannot stop a running task."""
    last = time.monotonic()

    def look() -> None:
        nonlocal last
        if time.monotonic() - last > LOOK_EVERY:
            last = time.monotonic()
            if not attempt.exists():
                job.Abort()

    job.AddCommand(Event.PROGRESS, look)
    job.AddCommand(Event.ITERATION, look)


def _failure(task: Task, error: Exception, attempt: Path) -> Outcome:
    source = source_of(task)
    if isinstance(error, MemoryError) or isinstance(error.__context__, MemoryError):
        text = f"{source} needs more memory than is free; split it, or use a larger machine."
        return Outcome(error=text, lacks_memory=True)
    if not isinstance(error, ValueError | TypeError | OSError):
        return Outcome(error=f"{source} failed with {type(error).__name__}: {brief(error)}.")
    place = str(Path(task["target"], task["files"][0]).parent)
    stage = attempt / "series" if len(task["files"]) > 1 else attempt
    return Outcome(error=" ".join(str(error).replace(str(stage), place).split()))
