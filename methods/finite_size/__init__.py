"""Corrections to the reduction for demes of finite size, in numbers."""
