"""How a result reaches the disk."""
