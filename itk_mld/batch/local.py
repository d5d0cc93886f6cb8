"""Runs tasks in processes of this machine. Each has one task at a time, so a crash has a cause."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any

from itk_mld.batch.task import Outcome, Task, perform, source_of
from itk_mld.io.job.compiling import COMPILING, on_compiling
from itk_mld.pipeline.threads import default_threads

# Libraries that would each start a thread for every core, in every process.
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def run_locally(
    tasks: Sequence[Task], jobs: int | None, threads: int | None, tell: Callable[[str], None]
) -> Generator[tuple[Task, Outcome], None, None]:
    """Give each task's outcome as it comes.

    A task that crashes or lacks memory is tried once more at the end, with the machine to itself.
    """
    cores = default_threads()
    jobs = jobs or max(cores // (threads or 1), 1)
    pool, again = _Pool(cores, threads, tell), []
    with closing(pool.run(tasks, jobs)) as outcomes:
        for task, outcome in outcomes:
            if outcome.get("lacks_memory"):
                again.append(task)
            else:
                yield task, outcome
    yield from pool.run(again, 1)


class _Pool:
    def __init__(self, cores: int, threads: int | None, tell: Callable[[str], None]) -> None:
        self._cores, self._threads, self._tell = cores, threads, tell
        self._has_compiled = False

    def run(self, tasks: Sequence[Task], jobs: int) -> Generator[tuple[Task, Outcome], None, None]:
        waiting = deque(tasks)
        workers: list[_Worker] = []
        try:
            while waiting or workers:
                self._hand_out(waiting, workers, jobs)
                ready = wait([worker.pipe for worker in workers]) if workers else []
                for worker in [each for each in workers if each.pipe in ready]:
                    task, outcome = worker.task, worker.receive()
                    if outcome is None:
                        if not self._has_compiled:
                            self._tell(COMPILING)
                        self._has_compiled = True
                        continue
                    worker.threads = 0
                    if outcome.get("lacks_memory"):
                        worker.end()
                        workers.remove(worker)
                    yield task, outcome
        finally:
            for worker in workers:
                worker.end()

    def _hand_out(self, waiting: deque[Task], workers: list[_Worker], jobs: int) -> None:
        """Share the free cores among the tasks that can start now."""
        count = min(len(waiting), jobs - sum(worker.threads > 0 for worker in workers))
        for left in range(count, 0, -1):
            if all(worker.threads for worker in workers):
                workers.append(_Worker())
            free = self._cores - sum(worker.threads for worker in workers)
            idle = next(worker for worker in workers if not worker.threads)
            idle.send(waiting.popleft(), self._threads or max(-(-free // left), 1))
        for worker in [each for each in workers if not each.threads]:
            worker.end()
            workers.remove(worker)


class _Worker:
    """A process. `threads` is what its task may use, and 0 while it has none."""

    task: Task

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.threads = 0
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with theirs, _inheritance():
            self._process.start()

    def send(self, task: Task, threads: int) -> None:
        self.task, self.threads = task, threads
        with suppress(OSError):  # If the process has died, `receive` says so.
            self.pipe.send((task, threads))

    def receive(self) -> Outcome | None:
        """The outcome, or None for the news that the process compiles."""
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self._process.join()
        code = self._process.exitcode or 0
        how = signal.strsignal(-code) if code < 0 else f"status {code}"
        # The system kills without a word when memory runs out, so any death may mean that.
        return Outcome(
            error=f"{source_of(self.task)} ended its process ({how}); it may be damaged, or "
            "need more memory than is free.",
            lacks_memory=True,
        )

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


@contextmanager
def _inheritance() -> Iterator[None]:
    """What a new process must have from its first instruction: no Ctrl-C, and no idle threads."""
    added = [name for name in THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    is_main = threading.current_thread() is threading.main_thread()
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if is_main else None
    try:
        yield
    finally:
        if handler is not None:
            signal.signal(signal.SIGINT, handler)
        for name in added:
            del os.environ[name]


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError), on_compiling(lambda: pipe.send(None)):
        while True:
            pipe.send(perform(*pipe.recv()))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
