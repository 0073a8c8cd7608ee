"""The exact Markov chain: its states, its rates from the rules, and its solution."""
