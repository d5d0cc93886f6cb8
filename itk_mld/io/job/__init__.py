"""One run of a filter from a file to a file."""
