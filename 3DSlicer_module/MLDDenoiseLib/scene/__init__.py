"""Reads volumes, segments and settings from Slicer's scene, and writes results into it."""
