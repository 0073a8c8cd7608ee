"""Derivations and expressions as LaTeX."""
