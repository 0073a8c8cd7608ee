"""What is studied: the validated model, the named families and the file readers."""

VERSION = "0.1.0"
