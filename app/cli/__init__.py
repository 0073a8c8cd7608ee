"""The command line. NumPy, SymPy, numba and matplotlib are imported only inside functions, so --help is quick."""

from . import commands  # importing it registers the verbs
from .program import app, main

__all__ = ["app", "commands", "main"]
