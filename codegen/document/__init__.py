"""A whole derivation as a LaTeX document, or as a summary."""
