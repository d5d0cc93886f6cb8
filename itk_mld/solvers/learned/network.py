"""The network's weights, by a release's name or from a file, and one pass through them."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.solvers.learned import runtime
from itk_mld.solvers.learned.neighbours import RINGS, Planes

# The files in `weights/`, oldest first. None is ever changed or removed: reports name them.
RELEASED = ("0.2", "0.3")
GRID = 16  # Pixels. The network halves an image four times.

_CORNERS = [np.s_[..., y::2, x::2] for y in (0, 1) for x in (0, 1)]
_NO_RINGS = np.zeros((0, 4 * len(RINGS), 0, 0), np.float32)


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
        """How many frames on each side it can learn from. With 0, it knows only speckle."""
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
    """Weights on a device.

    Attributes:
        noise_level: For an image without speckle, what `level` measures in it. None for speckle.
        in_depth: Whether the neighbours of a plane are slices of a volume.
    """

    weights: Weights
    device: str = "cpu"
    noise_level: float | None = None
    in_depth: bool = False

    def run(
        self, planes: Planes, threads: int, rings: tuple[Planes, Planes] | None = None
    ) -> Planes:
        """The results for a stack of planes of any size, which may have `neighbours.rings`."""
        unit = self.noise_level or 1.0
        inputs: dict[str, NDArray[Any]] = {"image": _corners(_padded(planes[:, None]), 1 / unit)}
        if self.weights.radius:
            inputs["speckle"] = np.array(self.noise_level is None)
            inputs["neighbours"] = np.array(rings is not None)
            inputs["depth"] = np.array(self.in_depth)
            inputs["sums"] = inputs["slopes"] = _NO_RINGS
        if rings is not None:
            inputs["sums"] = _corners(_padded(rings[0]), 1 / unit)
            inputs["slopes"] = _corners(_sums_of_four(_padded(rings[1])), 1 / unit / 4)
        session = runtime.session(self.weights.model, self.device, threads)
        channels = session.run(None, inputs)[0]
        count, _, rows, columns = channels.shape
        result = np.empty((count, 2 * rows, 2 * columns), np.float32)
        for index, corner in enumerate(_CORNERS):
            np.multiply(channels[:, index], unit, out=result[corner])
        return result[:, : planes.shape[1], : planes.shape[2]]


def _padded(planes: Planes) -> Planes:
    margins = [(0, -length % GRID) for length in planes.shape[2:]]
    return np.pad(planes, [(0, 0), (0, 0), *margins], "symmetric") if np.any(margins) else planes


def _corners(planes: Planes, gain: float) -> Planes:
    """The network takes and gives the four corners of each 2 x 2 pixels as channels."""
    count, channels, rows, columns = planes.shape
    corners = np.empty((count, channels, 4, rows // 2, columns // 2), np.float32)
    for index, corner in enumerate(_CORNERS):
        np.multiply(planes[corner], gain, out=corners[:, :, index])
    return corners.reshape(count, -1, rows // 2, columns // 2)


def _sums_of_four(planes: Planes) -> Planes:
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    return rows[..., ::2] + rows[..., 1::2]
