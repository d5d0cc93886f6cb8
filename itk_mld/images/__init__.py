"""SimpleITK, nibabel and numpy images as arrays on a grid, and back."""
