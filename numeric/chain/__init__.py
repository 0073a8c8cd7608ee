"""The exact Markov chain of a model: its state space, and Q and the absorption times on it."""
