"""Window, level and colours: copied to a result, and kept alike while results are compared."""

from __future__ import annotations

from collections.abc import Sequence

from MLDDenoiseLib.scene.volumes import Node

# The properties of a volume's display node that the user sets while looking at it.
PROPERTIES = (
    "ApplyThreshold",
    "LowerThreshold",
    "UpperThreshold",
    "Interpolate",
    "InvertDisplayScalarRange",
)
Look = tuple[float, float, str, tuple[float, ...]]  # Window, level, colour table, PROPERTIES.


def copy_look(source: Node, target: Node) -> None:
    """Show the volume `target` as `source` is shown now."""
    target.CreateDefaultDisplayNodes()
    shown, display = source.GetDisplayNode(), target.GetDisplayNode()
    if shown is not None:
        modifying = display.StartModify()
        display.CopyContent(shown)
        _set_look(display, _look(shown))
        display.EndModify(modifying)


def _look(display: Node) -> Look:
    others = tuple(getattr(display, f"Get{name}")() for name in PROPERTIES)
    return display.GetWindow(), display.GetLevel(), display.GetColorNodeID(), others


def _set_look(display: Node, look: Look) -> None:
    window, level, colours, others = look
    display.AutoWindowLevelOff()
    display.SetWindowLevel(window, level)
    if colours:
        display.SetAndObserveColorNodeID(colours)
    for name, value in zip(PROPERTIES, others, strict=True):
        getattr(display, f"Set{name}")(value)


class SharedLook:
    """Passes a change that the user makes to one volume's look on to the others."""

    def __init__(self) -> None:
        self._seen: dict[Node, Look] = {}

    def poll(self, volumes: Sequence[Node]) -> None:
        """A window that changed by itself, with the voxels, reaches only hidden volumes."""
        displays = {each: each.GetDisplayNode() for each in volumes if each.GetDisplayNode()}
        changed = [
            display
            for display in displays.values()
            if display in self._seen and self._seen[display] != _look(display)
        ]
        if changed:
            leader = min(changed, key=lambda display: display.GetAutoWindowLevel())
            look = _look(leader)
            by_itself = leader.GetAutoWindowLevel() and look[2:] == self._seen[leader][2:]
            for volume, display in displays.items():
                if display is not leader and (volume.GetHideFromEditors() or not by_itself):
                    _set_look(display, look)
        self._seen = {display: _look(display) for display in displays.values()}
