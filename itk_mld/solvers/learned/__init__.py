"""A small network, and what it takes to run it on any image."""
