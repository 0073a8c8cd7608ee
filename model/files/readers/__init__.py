"""The readers of particular file formats."""
