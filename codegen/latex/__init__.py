"""SymPy expressions as LaTeX, in the notation of Constable and McKane (2014)."""
