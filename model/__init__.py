"""What is studied: the validated model, the named families and the file readers."""

__version__ = "0.1.0"
