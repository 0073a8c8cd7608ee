"""The methods that `predict` offers, one to a file. `registry.py` lists them."""
