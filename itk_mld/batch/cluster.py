"""Runs tasks on the workers of a Dask scheduler.

Each worker has one task at a time, tied to it. So a worker's death is counted against the
image that it had, and never against others that waited there.
"""

from __future__ import annotations

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import itk_mld
from itk_mld.batch.task import Outcome, Task, source_of
from itk_mld.io.errors import brief

DEATHS = 3  # Of workers, after which an image counts as failed.
LOOK_EVERY = 0.25  # Seconds.
FETCH_LIMIT = 10  # Seconds. A result is lost if its worker dies before it is fetched.


def require_dask() -> Any:
    """The `distributed` package."""
    try:
        import distributed
    except ImportError:
        raise ValueError('--scheduler needs Dask; run pip install "dask[distributed]".') from None
    return distributed


def run_on_cluster(
    tasks: Sequence[Task],
    address: str,
    jobs: int | None,
    threads: int | None,
    tell: Callable[[str], None],
) -> Generator[tuple[Task, Outcome], None, None]:
    """Give each task's outcome as it comes. Workers may join and leave meanwhile."""
    distributed, remote = require_dask(), _remote_function()
    waiting = deque(tasks)
    running: dict[str, tuple[Task, Any]] = {}
    deaths: Counter[str] = Counter()
    had_workers = True
    with _connected(distributed, address) as client:
        while waiting or running:
            with _reaching(address):
                workers: dict[str, int] = client.nthreads()
                for worker, count in workers.items():
                    if waiting and worker not in running and len(running) < (jobs or len(workers)):
                        task = waiting.popleft()
                        arguments = (task, threads or count, itk_mld.__version__)
                        future = client.submit(remote, *arguments, workers=[worker], pure=False)
                        running[worker] = task, future
            if had_workers and not workers:
                tell(f"waiting for a worker; start one with: dask worker {address}")
            had_workers = bool(workers)
            _pause([future for _, future in running.values()])
            for worker, (task, future) in list(running.items()):
                if not future.done() and worker in workers:
                    continue
                del running[worker]
                with _reaching(address):
                    outcome = _fetch(distributed, future)
                    future.cancel()
                if isinstance(outcome, str):
                    raise ValueError(f"The Dask worker {worker} {outcome}.")
                if outcome is None:
                    deaths[task["name"]] += 1
                    if deaths[task["name"]] < DEATHS:
                        waiting.append(task)
                        continue
                    outcome = Outcome(
                        error=f"{source_of(task)} was on {DEATHS} workers when they died; it "
                        "may be damaged, or need more memory than they have."
                    )
                elif count := deaths[task["name"]]:
                    outcome["warnings"].append(f"It was begun again after {count} lost worker(s).")
                yield task, outcome


def _remote_function() -> Callable[[Task, int, str], Outcome | str]:
    """What workers run. It returns a string if the worker is unfit for any task.

    An inner function travels as code, not by name. So the scheduler needs no itk_mld, and a
    worker without it can say so. It must use nothing from this module.
    """

    def denoise(task: Task, threads: int, version: str) -> Outcome | str:
        import os

        try:
            import itk_mld as theirs

            if theirs.__version__ != version:
                return f"has itk-mld {theirs.__version__}, not {version}; install the same on both"
            from itk_mld.batch.task import perform
        except ImportError as error:
            return f"cannot import {error.name}; install itk-mld {version} on every worker"
        share = "share it with every worker, under the same path"
        if not os.access(task["scratch"], os.W_OK):
            return f"cannot write to {task['target']}; {share}"
        named = map(task["parameters"].get, ("mask_image", "weights"))
        for path in (task["source"], *(each for each in named if each and os.path.isabs(each))):
            if not os.access(path, os.R_OK):
                return f"cannot read {path}; {share}"
        return perform(task, threads)

    return denoise


def _pause(futures: list[Any]) -> None:
    """Wait until a task ends, or it is time to look at the workers again."""
    end = time.monotonic() + LOOK_EVERY
    while time.monotonic() < end and not any(future.done() for future in futures):
        time.sleep(0.01)


def _fetch(distributed: Any, future: Any) -> Outcome | str | None:
    """What the remote function returned, or None if the worker took it along."""
    if future.status not in ("finished", "error"):
        return None
    try:
        return future.result(FETCH_LIMIT)
    except (distributed.KilledWorker, distributed.TimeoutError, CancelledError):
        return None
    except OSError:
        raise
    except Exception as error:  # `perform` raises nothing, so the installation is at fault.
        remedy = "give it the same versions of Python and its packages"
        return f"cannot run a task ({type(error).__name__}: {brief(error)}); {remedy}"


async def _knock(distributed: Any, address: str) -> None:
    """Ask who listens. A `Client` that fails to start can block the exit for a minute."""
    import dask

    limit = dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    security = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, connection_args=security) as peer:
        try:  # Dask would wait for ever on a server of another kind, such as its own dashboard.
            kind = (await asyncio.wait_for(peer.identity(), limit))["type"]
        except asyncio.TimeoutError:
            raise ConnectionError(f"no answer in {limit:g} s") from None
    if kind in ("Worker", "Nanny"):
        raise ConnectionError("a worker listens there")


@contextmanager
def _connected(distributed: Any, address: str) -> Iterator[Any]:
    # Dask logs with tracebacks what is reported here in one line.
    level = logging.root.manager.disable
    logging.disable()
    try:
        try:
            asyncio.run(_knock(distributed, address))
            client = distributed.Client(address, set_as_default=False)
        except Exception as error:  # Each kind of faulty address raises another.
            raise ConnectionError(
                f"The Dask scheduler at {address} cannot be reached ({brief(error)}); give the "
                "address that `dask scheduler` prints."
            ) from None
        try:
            yield client
        finally:
            with suppress(Exception):
                client.close(timeout=2)
    finally:
        logging.disable(level)


@contextmanager
def _reaching(address: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A closed client raises a bare Exception.
        raise ConnectionError(
            f"The Dask scheduler at {address} was lost ({brief(error)}); start it again, and "
            "repeat the command to resume."
        ) from None
