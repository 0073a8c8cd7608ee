"""Stand-alone source files in Python, C, R and Mathematica."""
