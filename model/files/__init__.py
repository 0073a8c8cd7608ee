"""Model files and data files: reading every format, and writing whole or not at all."""
