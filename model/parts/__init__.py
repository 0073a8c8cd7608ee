"""The parts of a description: types, rules, their placements on a network, and the clock."""
