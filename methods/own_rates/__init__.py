"""The reduced diffusion from the model's own rates, with no series in s or 1/N, and the errors that it shows."""
