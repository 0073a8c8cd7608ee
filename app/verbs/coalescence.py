"""Neutral coalescence times and F_ST for each pair of demes."""

from dataclasses import dataclass

import numpy as np

from ...methods.finite_size import coalescence as method
from ...model import entries
from ...model.builders.definition import AnyModel, description_of, with_values
from ...model.entries import Floats, frozen
from ...model.errors import SkerryError
from ...symbolic.expansion import generation_time
from ..records import Result, shown
from ..tables import Table

_ALL_SHOWN, _PAIRS_SHOWN = 8, 10
_NO_PAIR = "a deme of one individual holds no pair, so it has no time within it, and no F_ST"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Coalescence(Result):
    """The neutral coalescence times of each pair of demes, and the F_ST and Ne that follow from them.

    `times[i, j]` is the mean number of generations back to the common ancestor of gene copies in two individuals.
    `F_ST[i, j]` is 1 less the mean of the two times within demes over that between them. `Ne` is the size of the one
    deme that loses its variation as fast; unlike that of `predict`, it does not need the demes to mix quickly.
    """

    names: tuple[str, ...]
    times: Floats
    F_ST: Floats
    Ne: float

    def _tables(self) -> list[Table]:
        size = [["coalescence", "", ""], ["Ne", shown(self.Ne), "size of one deme that loses its variation as fast"]]
        if len(self.names) <= _ALL_SHOWN:
            return [size, self._square("generations", self.times), self._square("F_ST", self.F_ST)]
        first, second = np.triu_indices(len(self.names), 1)
        most = np.argsort(-self.F_ST[first, second], kind="stable")[:_PAIRS_SHOWN]
        rows = [
            [self.names[i], self.names[j], shown(self.times[i, j]), shown(self.F_ST[i, j])]
            for i, j in zip(first[most], second[most], strict=True)
        ]
        return [size, [[f"most apart of {len(first):,} pairs", "", "generations", "F_ST"], *rows]]

    def _square(self, title: str, values: Floats) -> Table:
        return [[title, *self.names], *([name, *map(shown, row)] for name, row in zip(self.names, values, strict=True))]


def coalescence(model: AnyModel) -> Coalescence:
    """Return the exact mean coalescence times of a life cycle on a network without selection, and their F_ST.

    Parameters that only selection or mutation use need no value.
    """
    description = with_values(_without_selection(model))
    times = method.times(description)
    generation = 1.0 if description.clock.is_discrete else float(entries.floats(description.sizes).sum())
    return Coalescence(
        model=description_of(model).title,
        names=description.names,
        times=frozen(times.between / generation),
        F_ST=frozen(times.F_ST),
        Ne=generation_time.size_with_memory(description, times.of_the_whole / generation),
        notes=(*description.notes, *([_NO_PAIR] if np.isnan(times.between).any() else [])),
        warnings=description.warnings_within(np.nanmax(times.between, initial=0) / generation),
    )


def _without_selection(model: AnyModel) -> AnyModel:
    """Return the model with 0 for each parameter that does not describe its sizes, migration or mating."""
    description = description_of(model)
    network = description.network
    if description.setting is None or network is None:
        raise SkerryError(
            "coalescence times are for a life cycle on a network; give a Model, a family or a file of one"
        )
    mating = [entries.symbols(rates) for rates in (network.selfing, network.cloning) if rates is not None]
    neutral = network.structure_symbols.union(*mating, model.N.free_symbols, model.D.free_symbols)
    return model.subs(dict.fromkeys(set(model.parameters) - {symbol.name for symbol in neutral}, 0))
