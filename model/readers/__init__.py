"""Readers of model files and of the formats in which networks are stored."""
