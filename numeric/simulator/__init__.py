"""An exact simulator of the individual-based model."""
