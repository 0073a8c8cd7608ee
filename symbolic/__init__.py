"""Exact derivations, as pure functions from expressions to expressions."""
