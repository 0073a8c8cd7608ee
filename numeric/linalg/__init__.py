"""Linear algebra for the matrices of Markov chains, which keeps the digits of small probabilities."""
