"""Notices when a run has to compile first."""

from itk_mld.solvers.core.compile_notice import on_compiling

__all__ = ["COMPILING", "on_compiling"]

COMPILING = "compiling for this processor; later runs start at once"
