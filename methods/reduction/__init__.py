"""The reduced diffusion of a model with values, and the estimates of its error: what the methods share."""
