"""Numerically stable formulas for Q and the absorption times of a one-dimensional diffusion."""
