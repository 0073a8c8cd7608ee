"""The parts of the auto method: the choice among candidates, and the chain and the simulator as two of them."""
