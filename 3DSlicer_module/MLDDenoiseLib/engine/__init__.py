"""Runs the library on arrays, here or in another process. Nothing in here touches MRML or Qt."""
