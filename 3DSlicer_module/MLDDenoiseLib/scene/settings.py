"""What the user chose, and its place in the scene's parameter node."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from slicer.i18n import tr as _

from MLDDenoiseLib.scene.volumes import Node

# A key may be added within a version: an absent one has its default, and an unknown one is skipped.
VERSION = 1

# What the user can say that an image is, and the `modality` that the library is then given.
KINDS = {
    "": "",
    "ultrasound": "US",
    "envelope": "US",
    "speckled": "speckled",
    "radiology": "CT",
    "counts": "NM",
    "speckle-free": "speckle-free",
}

_ROLES = {"volume": "InputVolume", "output": "OutputVolume", "segmentation": "Segmentation"}
_STORED: dict[str, type | tuple[type, ...]] = {
    "segment_id": str,
    "method": str,
    "strength": (int, float),
    "slices_as_time": bool,
    "whole_sequence": bool,
    "parameters": dict,
    "kind": str,
    "slices_as_depth": bool,
}


@dataclass(frozen=True)
class Settings:
    """Everything that decides a run.

    Attributes:
        volume: The input. A sequence is given as its proxy volume.
        output: None makes a new volume.
        parameters: For each method, the library's keywords that the user set. Axis numbers
            and values per axis are in I, J, K order.
        kind: A key of `KINDS`. "" leaves it to the volume's header.
        slices_as_time, slices_as_depth: With neither, the header says which the slices are.
    """

    volume: Node = None
    output: Node = None
    segmentation: Node = None
    segment_id: str = ""
    method: str = "auto"
    strength: float = 1.0
    slices_as_time: bool = False
    whole_sequence: bool = True
    parameters: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    kind: str = ""
    slices_as_depth: bool = False

    @property
    def given(self) -> Mapping[str, Any]:
        """The keywords of the chosen method."""
        return self.parameters.get(self.method, {})

    def for_input(self, volume: Node) -> Settings:
        """For another input. What was said of the last one ends, and its result is kept."""
        settings = replace(self, volume=volume, output=None)
        if self.volume is None:  # A scene may say in advance what its input will be.
            return settings
        return replace(settings, kind="", slices_as_time=False, slices_as_depth=False)

    def without_nodes(self) -> Settings:
        """What still has a meaning in another scene."""
        return replace(self.for_input(None), segmentation=None, segment_id="")


def read_settings(node: Node) -> Settings:
    """The settings in a parameter node. Raises `ValueError` if they cannot be understood."""
    version = node.GetParameter("Version") or str(VERSION)
    if version != str(VERSION):
        raise ValueError(
            _(
                "The scene's settings have version {found} and this module reads {known}; "
                "update the extension to use them."
            ).format(found=version, known=VERSION)
        )
    try:
        stored = json.loads(node.GetParameter("Settings") or "{}")
        values = {name: stored[name] for name in _STORED if name in stored}
        if values:
            values.setdefault("method", "mld")  # The default of the releases that lacked "auto".
        sound = all(isinstance(value, _STORED[name]) for name, value in values.items())
        sound = sound and all(isinstance(v, dict) for v in values.get("parameters", {}).values())
        sound = sound and values.get("kind", "") in KINDS
    except (ValueError, TypeError):
        sound = False
    if not sound:
        raise ValueError(_("The scene's settings are damaged; choose them again."))
    nodes = {name: node.GetNodeReference(role) for name, role in _ROLES.items()}
    return Settings(**nodes, **values)


def write_settings(node: Node, settings: Settings) -> None:
    """Put settings into a parameter node, as one change."""
    modifying = node.StartModify()
    node.SetParameter("Version", str(VERSION))
    node.SetParameter("Settings", json.dumps({name: getattr(settings, name) for name in _STORED}))
    for name, role in _ROLES.items():
        target = getattr(settings, name)
        node.SetNodeReferenceID(role, None if target is None else target.GetID())
    node.EndModify(modifying)
