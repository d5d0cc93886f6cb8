"""Runs the network in ONNX Runtime: with no telemetry, from any thread, and after `fork`."""

from __future__ import annotations

import ctypes
import os
from importlib.resources import files
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

GRID = 16  # Pixels. The network halves an image four times.
MOST_THREADS = 8  # A tile is too small to keep more busy.

_sessions: dict[tuple[int, int], InferenceSession] = {}  # By process and number of threads.


def run_network(planes: NDArray[np.float32], threads: int) -> NDArray[np.float32]:
    """The results for a stack of planes of any size. Values should span roughly 0 to 255."""
    count, rows, columns = planes.shape
    if rows % GRID or columns % GRID:
        planes = np.pad(planes, ((0, 0), (0, -rows % GRID), (0, -columns % GRID)), "symmetric")
    # The network takes and gives the four corners of each 2 x 2 pixels as channels.
    corners = [np.s_[:, y::2, x::2] for y in (0, 1) for x in (0, 1)]
    image = np.stack([planes[corner] for corner in corners], axis=1)
    channels = _session(min(threads, MOST_THREADS)).run(None, {"image": image})[0]
    result = np.empty(planes.shape, np.float32)
    for index, corner in enumerate(corners):
        result[corner] = channels[:, index]
    return result[:count, :rows, :columns]


def _session(threads: int) -> InferenceSession:
    key = os.getpid(), threads
    if key not in _sessions:
        session = _sessions.setdefault(key, _open_session(threads))
        # A forked child has a session's memory but not its threads, and would wait for them for
        # ever if it ran or destroyed it. So each process opens its own, and none is destroyed.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(session))
    return _sessions[key]


def load_runtime() -> ModuleType:
    """Import ONNX Runtime. Nothing else may: it reads its telemetry switch once, as it loads."""
    # The runtime's official builds report their use to its maker unless told not to.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    try:
        import onnxruntime
    except ImportError as error:
        raise ImportError(
            f"regularizer='learned' needs the package onnxruntime, which did not load ({error}); "
            "install it, or give regularizer='tv'."
        ) from error
    return onnxruntime


def _open_session(threads: int) -> InferenceSession:
    onnxruntime = load_runtime()
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.enable_mem_pattern = False  # It would keep a block of memory for each image size.
    # A thread that spins while it waits takes the core from one that works, if cores are short.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    weights = files(__package__).joinpath("network.onnx").read_bytes()
    return onnxruntime.InferenceSession(weights, options, providers=["CPUExecutionProvider"])
