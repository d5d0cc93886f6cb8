"""Which formats there are, how each is recognised, and which module handles it."""
