"""The constants that the MLD paper publishes."""

from __future__ import annotations

from itk_mld.filters.parameters import Preset

PRESETS = {
    "in-vivo": Preset({"alpha": 0.1, "gamma": 1.0, "nu": 1.0, "delta": 1.1}, (0.0, 1.0)),
}
