"""Any filter as a node of a native ITK pipeline."""

from __future__ import annotations

from typing import Any


def new_node(filter_class: type, source: Any, parameters: dict[str, Any]) -> Any:
    """Make the node that `New` returns."""
    raise NotImplementedError("ITK nodes are not available yet; use Execute.")
