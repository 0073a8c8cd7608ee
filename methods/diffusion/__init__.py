"""One-dimensional diffusions with numerical coefficients, and their Q and absorption times."""
