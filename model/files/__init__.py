"""Loading and saving models: TOML model files, and data files in the formats that `formats.py` lists."""
