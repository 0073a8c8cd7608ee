"""Sweeps over a grid of parameters, and the files in which they are saved."""
