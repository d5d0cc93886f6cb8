"""Keeps a cohort to one network, since a model trained on it could learn to tell two apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from itk_mld.batch.log import Line
from itk_mld.solvers.learned.network import RELEASED


def weights_of(line: Line) -> str | None:
    """The weights that made a line's output, if a network did."""
    if "ran" in line:
        return (line["ran"] or {}).get("weights")
    # Release 0.2.0 had one network, and no name for it.
    return RELEASED[0] if (line.get("parameters") or {}).get("regularizer") == "learned" else None


def suits(line: Line, asked: str | None) -> bool:
    """Whether a line's output is of the weights that are asked for, or may stay if none are."""
    used = weights_of(line)
    if used is None or asked is None:
        return used in (None, *RELEASED)
    return used.split()[-1] == asked.split()[-1]  # Of a file, the checksum and not the name.


def older_weights(lines: Iterable[Line]) -> str | None:
    """The weights of most images with speckle, if they are a release's and not the newest.

    Images without speckle never inherit them, since the first weights take anatomy for speckle.
    """
    speckled = (line for line in lines if (line.get("speckle") or {}).get("present", True))
    usual = _counted(speckled).most_common(1)
    return usual[0][0] if usual and usual[0][0] in RELEASED[:-1] else None


def going_on(weights: str) -> str:
    """Says that a batch goes on with older weights."""
    return (
        f"The cohort was begun with the network's weights {weights}, so its other images with "
        f"speckle get them too; give --weights {RELEASED[-1]} --overwrite to denoise all of it "
        "with the newest."
    )


def mixture(lines: Iterable[Line]) -> list[str]:
    """A sentence, if more than one network made these lines' outputs."""
    counts = _counted(lines)
    if len({weights.split()[-1] for weights in counts}) < 2:
        return []
    shares = ", ".join(f"{count} of weights {weights}" for weights, count in counts.items())
    return [f"The outputs are of different networks ({shares}); give a new OUT_DIR for one."]


def _counted(lines: Iterable[Line]) -> Counter[str]:
    return Counter(filter(None, map(weights_of, lines)))
