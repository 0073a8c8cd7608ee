"""Expressions to LaTeX, to callables and to source files."""
