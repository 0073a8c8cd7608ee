"""The default method, which takes each number from a theory, the exact chain or a simulation."""
