"""Pictures for people: an image before and after, and what was removed."""
