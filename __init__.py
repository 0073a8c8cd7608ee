"""Skerry: population genetics on networks of islands, from transition rates to fixation.

Names are imported when first used, so that `import skerry` and `skerry --help` are quick.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from skerry.model import VERSION as __version__

_HOMES = {
    "model.errors": ["SkerryError"],
    "model.model": ["Model"],
    "model.process": ["Process"],
    "model.reactions": ["reactions"],
    "model.families": ["one_deme", "two_deme", "hub", "island", "ring", "line", "lattice", "bipartite", "generic"],
    "model.files.storage": ["load", "save"],
    "app.derive": ["derive", "latex", "export"],
    "app.fixation": ["evaluator", "fixation_probability", "fixation_time"],
    "app.predict": ["predict"],
    "app.exact": ["exact"],
    "app.simulate": ["simulate"],
    "app.check": ["check"],
    "app.sweep": ["sweep", "load_sweep"],
    "app.coalescence": ["coalescence"],
    "app.stationary": ["stationary"],
    "app.dynamics": ["trajectory", "fixed_points", "stability_regions"],
    "app.progress": ["Interrupted"],
    "app.plots": ["plot_fixation", "plot_network", "plot_phase_portrait", "plot_stability", "plot_sweep"],
}

if _TYPE_CHECKING:
    from skerry.app.check import check
    from skerry.app.coalescence import coalescence
    from skerry.app.derive import derive, export, latex
    from skerry.app.dynamics import fixed_points, stability_regions, trajectory
    from skerry.app.exact import exact
    from skerry.app.fixation import evaluator, fixation_probability, fixation_time
    from skerry.app.plots import plot_fixation, plot_network, plot_phase_portrait, plot_stability, plot_sweep
    from skerry.app.predict import predict
    from skerry.app.progress import Interrupted
    from skerry.app.simulate import simulate
    from skerry.app.stationary import stationary
    from skerry.app.sweep import load_sweep, sweep
    from skerry.model.errors import SkerryError
    from skerry.model.families import bipartite, generic, hub, island, lattice, line, one_deme, ring, two_deme
    from skerry.model.files.storage import load, save
    from skerry.model.model import Model
    from skerry.model.process import Process
    from skerry.model.reactions import reactions

__all__ = [
    "Interrupted", "Model", "Process", "SkerryError", "__version__", "bipartite", "check", "coalescence", "derive",
    "evaluator", "exact", "export", "fixation_probability", "fixation_time", "fixed_points", "generic", "hub", "island",
    "latex", "lattice", "line", "load", "load_sweep", "one_deme", "plot_fixation", "plot_network",
    "plot_phase_portrait", "plot_stability", "plot_sweep", "predict", "reactions", "ring", "save", "simulate",
    "stability_regions", "stationary", "sweep", "trajectory", "two_deme",
]  # fmt: skip


def __getattr__(name: str) -> _Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f"skerry.{home}"), name)
    raise AttributeError(f"skerry has no {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
