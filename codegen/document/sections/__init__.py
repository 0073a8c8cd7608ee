"""The sections of a document. Each yields prose, and equations that are still SymPy expressions."""
