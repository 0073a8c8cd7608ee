"""What the readers have in common: a file's bytes, its cells, and links between named demes."""
