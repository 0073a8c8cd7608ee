"""Models in the Demes format, through the library of that name.

They mean what they do in SLiM and fwdpy11: diploids in Wright-Fisher generations, with selfing and cloning. Their time
counts back from the present.
"""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from ... import cycles, entries
from ...builders.network_definition import checked_ploidy
from ...description import Change
from ...errors import SkerryError, counted, listing
from ...expressions import expression
from ..data import content
from ..data.connections import Connections
from ..options import ReadOptions

if TYPE_CHECKING:
    import demes

SUFFIXES = (".yaml", ".yml", ".json")
MAX_BYTES = 5_000_000


def read(path: Path, options: ReadOptions) -> Connections:
    """Read a Demes model in YAML or JSON, as it is at `options.time`."""
    text = content.text(path, MAX_BYTES)
    return connections(parse(text), text.name, options).remarking(*text.remarks)


def parse(text: content.Text) -> "demes.Graph":
    import demes

    source, is_json = text.data.decode(), content.suffix(Path(text.name)) == ".json"
    remedy, error_class = "correct it", SkerryError
    if "demes" not in source:
        remedy, error_class = "it may be in another format", content.UnknownFormat
    with content.parsing(text.name, "a valid Demes model", remedy, error_class):
        return demes.loads(source, format="json" if is_json else "yaml")


def connections(model: "demes.Graph", origin: str, options: ReadOptions) -> Connections:
    """Return the links among the demes alive at `options.time`, in the model's own units of time.

    A rate is a backward fraction per generation.
    """
    now, cycle = time_ago(options.time), cycles.checked_name(options.cycle or "wright-fisher")
    ploidy = 2 if cycles.has_generations(cycle) else 1
    if options.ploidy is not None:
        ploidy = checked_ploidy(options.ploidy)
    epochs = {deme.name: epoch for deme in model.demes for epoch in deme.epochs if _spans(epoch, now)}
    if not epochs:
        raise SkerryError(f"{origin} has no deme alive at time {now:g}; choose another with time (--time)")
    names = list(epochs)
    index = {name: k for k, name in enumerate(names)}
    links = [link for link in model.migrations if _spans(link, now)]

    parts = {"sizes": entries.objects(sp.Integer(round(model[name].size_at(now))) for name in names)}
    ignored = {
        "the growth of": [name for name, epoch in epochs.items() if epoch.start_size != epoch.end_size],
        "the ancestry of": [name for name in names if model[name].ancestors],
        "the pulses into": sorted({pulse.dest for pulse in model.pulses}),
        "the demes of other times,": [deme.name for deme in model.demes if deme.name not in epochs],
    }
    for key in ("selfing", "cloning"):
        rates = {name: getattr(epoch, f"{key}_rate") for name, epoch in epochs.items()}
        if ploidy == 1:
            ignored[f"{key} in"] = [name for name in names if rates[name]]
        elif any(rates.values()):
            parts[key] = entries.objects(expression(rate, key) for rate in rates.values())
    ahead = sorted({event for event in _events(model, now) if event[0] <= now}, reverse=True)
    changes = tuple(Change((now - time) / (model.generation_time or 1), what) for time, what in ahead)
    ignored["what lies ahead:"] = list(map(str, changes))
    return Connections(
        origin=origin,
        shape=f"a Demes model with {counted(len(names), 'deme')} alive at time {now:g} ({listing(names)})",
        remarks=(f"its individuals are {'diploid' if ploidy == 2 else 'haploid'}, in the {cycle} cycle",),
        names=names,
        rows=np.array([index[link.source] for link in links], np.int64),
        columns=np.array([index[link.dest] for link in links], np.int64),
        values=entries.objects(expression(link.rate, "rate") for link in links),
        implied={"source": "rows", "entries": "backward", "remainder": "stay"},
        states_direction=True,
        parts=parts,
        ignored=tuple(f"{feature} {listing(where)}" for feature, where in ignored.items() if where),
        changes=changes,
        cycle=cycle,
        ploidy=ploidy,
    )


def time_ago(time: object) -> float:
    """Convert the option `time` to a number, which counts back from the present."""
    when = expression(time or 0, "time")
    if not (when.is_number and when >= 0):
        raise SkerryError(f"time is {when}; it counts back from the present, so use a number from 0")
    return float(when)


def _spans(period: "demes.Epoch | demes.AsymmetricMigration", time: float) -> bool:
    """Return whether a period includes this time. It includes its end but not its start."""
    return period.start_time > time >= period.end_time


def _events(model: "demes.Graph", now: float) -> Iterator[tuple[float, str]]:
    """Yield the time of each change, and what it is. Growth that is under way counts from now."""
    for deme in model.demes:
        yield deme.start_time, f"{deme.name} arises"
        for before, after in pairwise(deme.epochs):
            sizes = f"from a size of {before.end_size:g} to {after.start_size:g}, and finally {after.end_size:g}"
            mating = f"selfing {after.selfing_rate:g}, cloning {after.cloning_rate:g}"
            yield after.start_time, f"{deme.name} enters a new epoch ({sizes}; {mating})"
        if any(epoch.start_time > now > epoch.end_time and epoch.start_size != epoch.end_size for epoch in deme.epochs):
            yield now, f"{deme.name} goes on changing in size"
        if deme.end_time > 0:
            yield deme.end_time, f"{deme.name} ends"
    for link in model.migrations:
        pair = " and ".join(sorted((link.source, link.dest)))
        yield link.start_time, f"migration between {pair} at the rate {link.rate:g} starts"
        if link.end_time > 0:
            yield link.end_time, f"migration between {pair} at the rate {link.rate:g} ends"
    for pulse in model.pulses:
        yield pulse.time, f"a pulse enters {pulse.dest}"
