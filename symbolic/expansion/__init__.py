"""The first stage: the Kramers-Moyal expansion of a model's rules."""
