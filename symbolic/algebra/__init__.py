"""Computer algebra that knows no genetics: rational functions, linear systems, series, and short forms."""
