"""The network's weights, by a release's name or from a file, and one pass through them."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from itk_mld.solvers.learned import runtime

# The files in `weights/`, oldest first. None is ever changed or removed: reports name them.
RELEASED = ("0.2",)
GRID = 16  # Pixels. The network halves an image four times.


@dataclass(frozen=True)
class Weights:
    """An ONNX file that `training` made.

    Attributes:
        label: A release's name, or else a file's name and checksum. It holds no folder.
        metadata: The file's own, with its `name` and `recipe`.
        model: Its content.
    """

    label: str
    metadata: dict[str, str]
    model: bytes = field(repr=False)

    @property
    def radius(self) -> int:
        """How many frames on each side the network can learn from."""
        return int(self.metadata.get("radius", 0))


def open_weights(name: str) -> Weights:
    """The weights of a release, or of the file at this path."""
    if name in RELEASED:
        return _read(str(Path(__file__).with_name("weights") / f"{name}.onnx"), name, None)
    try:
        status = Path(name).stat()
        return _read(name, None, (status.st_mtime_ns, status.st_size))
    except OSError as error:
        raise ValueError(
            f"weights={name!r} cannot be read ({error.strerror}); give an ONNX file, or one of "
            f"{', '.join(map(repr, RELEASED))}."
        ) from None


@lru_cache(maxsize=8)
def _read(path: str, label: str | None, stamp: object) -> Weights:
    """`stamp` changes with the file, so that one which is trained further is read again."""
    model = Path(path).read_bytes()
    runtime.load_runtime()
    try:
        metadata, inputs = runtime.describe_model(model)
    except Exception:  # The runtime's errors have no common base.
        metadata, inputs = {}, []
    if "image" not in inputs or not metadata.get("radius", "0").isdigit():
        raise ValueError(
            f"weights={path!r} is not a network for this filter; give an ONNX file that "
            "`python -m training` made."
        )
    label = label or f"{Path(path).name} sha256:{hashlib.sha256(model).hexdigest()[:16]}"
    return Weights(label, metadata, model)


@dataclass(frozen=True)
class Network:
    """Weights on a device."""

    weights: Weights
    device: str = "cpu"

    def run(self, planes: NDArray[np.float32], threads: int) -> NDArray[np.float32]:
        """The results for a stack of planes of any size. Values should span roughly 0 to 255."""
        count, rows, columns = planes.shape
        if rows % GRID or columns % GRID:
            planes = np.pad(planes, ((0, 0), (0, -rows % GRID), (0, -columns % GRID)), "symmetric")
        # The network takes and gives the four corners of each 2 x 2 pixels as channels.
        corners = [np.s_[:, y::2, x::2] for y in (0, 1) for x in (0, 1)]
        image = np.stack([planes[corner] for corner in corners], axis=1)
        session = runtime.session(self.weights.model, self.device, threads)
        channels = session.run(None, {"image": image})[0]
        result = np.empty(planes.shape, np.float32)
        for index, corner in enumerate(corners):
            result[corner] = channels[:, index]
        return result[:count, :rows, :columns]
