"""What is studied: the description of a model, its builders, the life cycles and the file readers."""

__version__ = "0.1.0"
