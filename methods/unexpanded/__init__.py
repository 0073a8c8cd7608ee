"""The reduced diffusion of the model's own rates, with no series in s or 1/N."""
