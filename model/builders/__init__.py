"""The ways to define a model: a life cycle on a network, a process, or reactions. Each builds a description."""
