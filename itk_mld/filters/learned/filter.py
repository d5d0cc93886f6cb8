"""A small network, trained on simulated scans."""

from __future__ import annotations

from typing import Any, ClassVar

from itk_mld.filters.learned import plan
from itk_mld.filters.learned.parameters import PARAMETERS
from itk_mld.images.layout import Layout
from itk_mld.pipeline.base import DenoisingImageFilter
from itk_mld.pipeline.blocks import BlockNeeds
from itk_mld.pipeline.frames import Frames
from itk_mld.pipeline.run import Plan, Settings


class LearnedImageFilter(DenoisingImageFilter):
    """A small trained network, which `denoise` runs on most images.

    It was trained on simulated scans, and minimises no stated energy. At strength 1 the result
    is the network's. Below 1 it is blended with the input, and above 1 it is smoothed further
    by total variation.

    Examples
    --------
    >>> f = LearnedImageFilter(strength=0.7)
    >>> clean = f.Execute(image)
    >>> f.GetWeights()
    """

    _method = "learned"
    _parameters = PARAMETERS
    _refused: ClassVar[dict[str, str]] = {
        "temporal_weight": "the network weighs the frames within temporal_radius itself",
        "number_of_iterations": "the network does not iterate",
        "tolerance": "the network does not iterate",
        "preset": "it follows no paper",
        "scan_outline": "release 0.2.0 did not have it",
    }

    def _weight_names(self) -> list[str]:
        return ["noise_sd"]

    def _run_settings(self) -> dict[str, Any]:
        settings = self._settings()
        settings["find_scan"] = settings["find_scan"] is not False
        # Where nothing says where the scan is, flat areas are taken for its surround.
        settings["keep_background"] = not settings["find_scan"] and settings["mask_image"] is None
        return settings

    def _block_needs(self, settings: Settings, layout: Layout) -> BlockNeeds:
        return plan.block_needs(settings, layout)

    def _time_reach(self) -> int:
        return plan.temporal_radius(self._settings())

    def _prepare(self, settings: Settings, frames: Frames) -> Plan:
        return plan.plan_network(settings, frames)
