"""Numbers from the model's rules alone: sparse networks, the mpmath solver, the exact chain, the simulator."""
