"""The readers of particular file formats, and of arrays, frames and graphs. `formats.py` says how to add one."""
