"""The reference solvers: the exact chain, the simulator and the backward equation, with their linear algebra."""
