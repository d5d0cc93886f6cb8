"""The engine under its name in release 0.2.0, for scripts that run it without a scene."""

from MLDDenoiseLib.engine.this_process import LibraryEngine

__all__ = ["LibraryEngine"]
