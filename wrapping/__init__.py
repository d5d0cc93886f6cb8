"""Puts the filters into `itk`, and generates what follows from their declarations."""
