"""The second stage: the slow manifold, its fast modes, and the reduced diffusion on it."""
