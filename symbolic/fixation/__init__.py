"""The third stage: the backward equations of the reduced diffusion, solved for Q and the absorption times."""
