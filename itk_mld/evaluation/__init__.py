"""Phantoms and simulated speckle, for judging a filter against a known truth."""

from itk_mld.evaluation.phantoms import phantom
from itk_mld.evaluation.speckle import Simulation, simulate

__all__ = ["Simulation", "phantom", "simulate"]
