"""Fits the classifier that decides whether an image has speckle."""
