"""Noise models, and their estimation from an image."""
