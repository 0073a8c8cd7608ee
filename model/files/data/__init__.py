"""What has been read from a file, before it has a meaning: its bytes, its cells, and links between named demes."""
