"""Every estimate of a theory's error. Their empirical constants are in `methods/calibration.py`."""
