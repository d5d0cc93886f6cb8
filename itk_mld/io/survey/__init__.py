"""What lies in a folder, and whether it is something to denoise."""
