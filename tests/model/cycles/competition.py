"""A life cycle for the tests, with means over the links: see `biology.Competition`."""

from skerry.model.life_cycle import SAME, Cycle, Mean


def gain_and_loss(here, there):
    def frequency_of_A(A, B):
        from_A, from_B = Mean(there.fitness * A / there.size), Mean(B / there.size)
        return from_A / (from_A + from_B)

    gain = here.B / here.size * frequency_of_A(there.A, there.B - SAME)
    loss = here.A / here.size * (1 - frequency_of_A(there.A - SAME, there.B))
    return gain, loss


CYCLE = Cycle(
    chances=gain_and_loss, per="deme", story="The survivors compete for the place of the dead.", smallest_deme=1
)
