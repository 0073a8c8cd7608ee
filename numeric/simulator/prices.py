"""The price of an event and of a run, for each kernel."""

from ..chain.rates import Demes
from .runs import Price


def of(kernel: str, demes: Demes) -> Price:
    model, types = demes.model, len(demes.sizes)
    if kernel == "Drawing":
        return Price(10 * types + 0.1 * model.rates_in_all, 30, 32)
    if kernel == "Direct":
        return Price(1.5 + 0.05 * (len(model.placements_in_doubles[0]) + 4 * types), 100, 32)
    if kernel == "Adaptive":
        return Price(40, 50 + types)
    if kernel == "GeneralLanes":
        return Price(2 + 0.3 * model.rates_in_all, 100, 32)
    return Price(150, 100 + types)
