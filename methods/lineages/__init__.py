"""Multitype branching processes, of single carriers or of whole demes: their growth and their survival."""
