"""A model's rates in given states, checked, for the exact chain and the simulator."""
