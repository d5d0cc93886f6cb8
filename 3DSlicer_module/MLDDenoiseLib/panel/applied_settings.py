"""The panel's settings as a run gets them: without stored values that do not apply now."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from MLDDenoiseLib.engine.declarations import Method
from MLDDenoiseLib.engine.parameter_conditions import UNDECIDED, Relevance, relevance
from MLDDenoiseLib.engine.this_process import TIME_AXIS
from MLDDenoiseLib.scene.settings import Settings
from MLDDenoiseLib.scene.source import Source

NO_METHOD = Method(summary="", parameters=[], presets={})


def relevance_of(settings: Settings, methods: Mapping[str, Method], live: bool) -> Relevance:
    """Which parameters of the chosen method apply, to this input at this strength."""
    scene: dict[str, Any] = {"strength": settings.strength, "time_axis": TIME_AXIS, "live": live}
    scene["regularizer"] = "learned"  # If another runs unasked, it warns of what it ignores.
    scene["modality"] = UNDECIDED
    with suppress(ValueError, RuntimeError):  # Without an input or a library, a run says so.
        source = Source(replace(settings, parameters={}))
        if not source.has_time:
            scene["time_axis"] = None
        if source.has_speckle is not None:
            scene["modality"] = source.modality
        if model := source.noise_model_for(settings.given):
            scene["noise_model"] = model
    return relevance(methods.get(settings.method, NO_METHOD), settings.given, scene)


def in_force(settings: Settings, methods: Mapping[str, Method], live: bool) -> Settings:
    """For a run. These are not to be stored."""
    if not settings.given:
        return settings
    return replace(
        settings, parameters={settings.method: relevance_of(settings, methods, live).used}
    )
