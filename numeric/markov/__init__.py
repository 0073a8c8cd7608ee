"""Finite Markov chains as operators, and what is solved on any of them. Nothing here knows of genetics."""
