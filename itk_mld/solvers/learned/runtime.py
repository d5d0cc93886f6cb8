"""The one place that loads ONNX Runtime: with no telemetry, from any thread, and after `fork`."""

from __future__ import annotations

import ctypes
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

MOST_THREADS = 8  # A tile is too small to keep more busy.

# For each device: ONNX Runtime's provider, and the package that has it.
DEVICES = {
    "cpu": ("CPUExecutionProvider", "onnxruntime"),
    "cuda": ("CUDAExecutionProvider", "onnxruntime-gpu"),
    "directml": ("DmlExecutionProvider", "onnxruntime-directml"),
    "coreml": ("CoreMLExecutionProvider", "onnxruntime"),
}

_sessions: dict[tuple[int, bytes, str, int], InferenceSession] = {}


def load_runtime() -> Any:
    """The module `onnxruntime`. Its official builds report their use unless told not to."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    try:
        import onnxruntime
    except ImportError as error:
        raise ImportError(
            f"The network needs the package onnxruntime, which did not load ({error}); "
            "install it, or give regularizer='tv'."
        ) from error
    return onnxruntime


def require_device(device: str) -> None:
    """Refuse a device that this build of ONNX Runtime lacks."""
    provider, package = DEVICES[device]
    if provider in load_runtime().get_available_providers():
        return
    if device == overwritten_device():
        raise ValueError(f"device={device!r} is not available, because {overwritten(device)}")
    remedy = "run on macOS" if device == "coreml" else _reinstall(package)
    raise ValueError(
        f"device={device!r} is not in this build of ONNX Runtime; {remedy}, or give device='cpu'."
    )


def overwritten_device() -> str | None:
    """A device whose package is installed, but whose files the plain package has replaced.

    All builds share one folder, and pip does not know that one can stand for another.
    """
    runtime = load_runtime()
    site = Path(runtime.__file__).parent.parent
    for device, (provider, package) in DEVICES.items():
        is_lacking = package != "onnxruntime" and provider not in runtime.get_available_providers()
        if is_lacking and any(site.glob(f"{package.replace('-', '_')}-*.dist-info")):
            return device
    return None


def overwritten(device: str) -> str:
    """What happened to the `overwritten_device`, and the remedy."""
    package = DEVICES[device][1]
    return f"the package onnxruntime was installed over {package}; {_reinstall(package)}."


def _reinstall(package: str) -> str:
    return f"run `pip uninstall -y onnxruntime {package}` and then `pip install {package}`"


def describe_model(model: bytes) -> tuple[dict[str, str], list[str]]:
    """The metadata of an ONNX file, and the names of its inputs."""
    runtime = load_runtime()
    options = _options(1)
    options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_DISABLE_ALL
    opened = runtime.InferenceSession(model, options, providers=[DEVICES["cpu"][0]])
    inputs = [each.name for each in opened.get_inputs()]
    return dict(opened.get_modelmeta().custom_metadata_map), inputs


def session(model: bytes, device: str, threads: int) -> InferenceSession:
    """A session for an ONNX file. It is opened once in each process."""
    threads = min(threads, MOST_THREADS)
    key = os.getpid(), model, device, threads
    if key not in _sessions:
        opened = _sessions.setdefault(key, _open_session(model, device, threads))
        # A forked child has a session's memory but not its threads, and would wait for them for
        # ever if it ran or destroyed it. So each process opens its own, and none is destroyed.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(opened))
    return _sessions[key]


def _open_session(model: bytes, device: str, threads: int) -> InferenceSession:
    provider = DEVICES[device][0]
    opened = load_runtime().InferenceSession(model, _options(threads), providers=[provider])
    if provider not in opened.get_providers():  # The runtime falls back to the processor.
        raise ValueError(
            f"device={device!r} did not start; install the driver and the libraries that ONNX "
            "Runtime names in its log, or give device='cpu'."
        )
    return opened


def _options(threads: int) -> Any:
    runtime = load_runtime()
    runtime.disable_telemetry_events()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = threads
    options.enable_mem_pattern = False  # It would keep a block of memory for each image size.
    # A thread that spins while it waits takes the core from one that works, if cores are short.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return options
