"""A life cycle for the tests, with selection at the destination of a link: see `biology.Viability`."""

from skerry.model.life_cycle import Cycle


def gain_and_loss(here, there):
    victim_is_B = here.fitness * here.B / (here.A + here.fitness * here.B)
    victim_is_A = here.A / (here.A + here.fitness * here.B)
    return there.A / there.size * victim_is_B, there.B / there.size * victim_is_A


CYCLE = Cycle(chances=gain_and_loss, per="link", story="The less fit are likelier to be replaced.")
