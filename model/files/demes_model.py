"""Models in the Demes format, through the library of that name."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp

from .. import cycles, entries
from ..errors import SkerryError, listing, whole_number
from ..expressions import expression
from ..network_definition import checked_ploidy
from . import content
from .connections import Connections
from .options import Options

if TYPE_CHECKING:
    import demes

MAX_BYTES = 5_000_000
SIZES_NOTE = "each individual of the file counts as"


def read(path: Path) -> "demes.Graph":
    import demes

    text = content.decoded(path, MAX_BYTES)
    is_json = content.suffix(path) == ".json"
    is_meant_as_one = "demes" in text
    with content.parsing(path, "a valid Demes model", "correct it" if is_meant_as_one else content.FORMATS_READ):
        return demes.loads(text, format="json" if is_json else "yaml")


class _Individuals(NamedTuple):
    """What each individual of a Demes file becomes: so many of the model's, of this ploidy."""

    number: int
    ploidy: int
    mutant_size: int
    note: str


def _individuals(cycle: str, ploidy: object, drift: str | None) -> _Individuals:
    if cycles.has_generations(cycle):
        if drift is not None:
            raise SkerryError(f"drift adjusts the sizes for a Moran model, and the cycle is {cycle}; leave drift out")
        copies = 2 if ploidy is None else checked_ploidy(ploidy)
        noun = "diploid, as in SLiM and fwdpy11" if copies == 2 else "haploid"
        return _Individuals(1, copies, 1, f"{SIZES_NOTE} one {noun}, and sizes are rounded")
    copies = 1 if ploidy is None else whole_number(ploidy, "ploidy", 1, 100)
    # A Moran population drifts twice as fast per generation as a Wright-Fisher one of the same size.
    per_copy = 2 if drift == "wright-fisher" else 1
    return _Individuals(copies * per_copy, 1, per_copy, _sizes_note(copies * per_copy, per_copy))


def connections(model: "demes.Graph", origin: str, options: Options) -> Connections:
    """The demes alive at a time, in the model's own units. A rate is a backward share per generation."""
    now = _time_ago(options.time)
    individuals = _individuals(options.cycle, options.ploidy, options.drift)

    alive = [deme for deme in model.demes if _spans(deme, now)]
    if not alive:
        raise SkerryError(f"{origin} has no deme alive at time {now:g}; choose another with time (--time)")
    names = [deme.name for deme in alive]
    index = {name: k for k, name in enumerate(names)}
    links = [link for link in model.migrations if _spans(link, now)]
    epochs = {deme.name: next(epoch for epoch in deme.epochs if _spans(epoch, now)) for deme in alive}
    parts = {"sizes": entries.objects(sp.Integer(round(deme.size_at(now) * individuals.number)) for deme in alive)}
    if individuals.ploidy == 2 and any(epoch.selfing_rate for epoch in epochs.values()):
        parts["selfing"] = entries.objects(expression(epoch.selfing_rate, "selfing_rate") for epoch in epochs.values())

    notes = [individuals.note]
    ignored = _ignored_features(model, epochs, has_selfing=individuals.ploidy == 2)
    if ignored:
        notes.append("ignored: " + "; ".join(ignored))
    return Connections(
        origin=origin,
        shape=f"a Demes model with {len(alive)} demes alive at time {now:g} ({listing(names)})",
        names=names,
        rows=np.array([index[link.source] for link in links], np.int64),
        columns=np.array([index[link.dest] for link in links], np.int64),
        values=entries.objects(expression(link.rate, "rate") for link in links),
        implied={"source": "rows", "entries": "backward", "remainder": "stay"},
        states_direction=True,
        parts=parts,
        notes=tuple(notes),
        mutant_size=individuals.mutant_size,
        ploidy=individuals.ploidy,
    )


def _time_ago(time: object) -> float:
    when = expression(time or 0, "time")
    if not (when.is_number and when >= 0):
        raise SkerryError(f"time is {when}; it counts back from the present, so use a number from 0")
    return float(when)


def _spans(period: "demes.Deme | demes.Epoch | demes.AsymmetricMigration", time: float) -> bool:
    """Time counts back from the present, and a period includes its end but not its start."""
    return period.start_time > time >= period.end_time


def _sizes_note(haploids_per_individual: int, haploids_per_copy: int) -> str:
    noun = "haploid" if haploids_per_individual == 1 else "haploids"
    note = (
        f"{SIZES_NOTE} {haploids_per_individual} {noun} in a Moran model, and sizes are rounded; "
        "cycle = wright-fisher reads the file as SLiM and fwdpy11 do"
    )
    if haploids_per_copy > 1:
        note += f". One mutant gene copy is then {haploids_per_copy} haploids; n0 counts haploids"
    return note


def _ignored_features(model: "demes.Graph", epochs: "Mapping[str, demes.Epoch]", has_selfing: bool) -> list[str]:
    """A phrase for each feature that the network cannot hold, with the demes that have it. `epochs` are the living."""
    features = {
        "the growth of": [name for name, epoch in epochs.items() if epoch.start_size != epoch.end_size],
        "selfing in": [name for name, epoch in epochs.items() if epoch.selfing_rate and not has_selfing],
        "cloning in": [name for name, epoch in epochs.items() if epoch.cloning_rate],
        "the ancestry of": [name for name in epochs if model[name].ancestors],
        "the pulses into": sorted({pulse.dest for pulse in model.pulses}),
        "the demes of other times,": [deme.name for deme in model.demes if deme.name not in epochs],
    }
    return [f"{feature} {listing(names)}" for feature, names in features.items() if names]
