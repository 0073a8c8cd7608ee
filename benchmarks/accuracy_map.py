"""The map in docs/accuracy.png: both reductions on two demes, and the auto method on eight.

The truth is the exact chain for the two, and for the eight a simulation to 1%, which is kept in build/.
"""

from harness import ROOT, heading  # isort: skip

import json

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import skerry as sk

MIGRATION, STRENGTH = (0.005, 0.5), (0.002, 0.2)
ALPHA_OF_EIGHT = [1, 0.6, 0.2, -0.2, 0.1, 0.9, 0.4, 0.5]


def errors(points, error):
    """Return the errors on a grid [strength, migration]."""
    migrations, strengths = (np.geomspace(*ends, points) for ends in (MIGRATION, STRENGTH))
    return np.array([[error(f"{1 - m:.4f}", f"{s:.4f}") for m in migrations] for s in strengths])


def on_two_demes(method):
    def error(theta, s):
        model = sk.two_deme(theta=theta, alpha1=1, alpha2=-1, N=100, s=s)
        return abs(sk.predict(model, n0=[1, 0], method=method).Q / sk.exact(model, n0=[1, 0]).Q - 1)

    return errors(12, error)


def on_eight_demes():
    path = ROOT / "build/accuracy_map.json"
    path.parent.mkdir(exist_ok=True)
    known = json.loads(path.read_text()) if path.exists() else {}

    def error(theta, s):
        model, key = sk.ring(D=8, theta=theta, alpha=ALPHA_OF_EIGHT, N=12, s=s), f"{theta} {s}"
        if key not in known:
            known[key] = sk.simulate(model, mutant_in="1", precision=0.01, seed=len(known), threads=1).Q
            path.write_text(json.dumps(known))
        return abs(sk.predict(model, mutant_in="1", method="auto").Q / known[key] - 1)

    return errors(6, error)


def edges(ends, points):
    half_a_step = (ends[1] / ends[0]) ** (0.5 / (points - 1))
    return np.geomspace(ends[0] / half_a_step, ends[1] * half_a_step, points + 1)


if __name__ == "__main__":
    heading("The accuracy map")
    panels = {f"{method} method, two demes": on_two_demes(method) for method in ("paper", "refined")}
    panels["auto method, a ring of eight"] = auto = on_eight_demes()
    print(f"On the ring, auto is off by {np.median(auto):.1%} in the median and {auto.max():.1%} at worst.")
    figure = Figure((12, 3.8), dpi=110, layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    for ax, (title, values) in zip(axes, panels.items(), strict=True):
        corners = (edges(ends, len(values)) for ends in (MIGRATION, STRENGTH))
        mesh = ax.pcolormesh(*corners, np.maximum(values, 1e-16), norm=LogNorm(1e-3, 1), cmap="magma_r")
        ax.set(xscale="log", yscale="log", xlabel=r"migration $1 - \theta$", title=title)
    axes[0].set(ylabel="selection $s$", ylim=STRENGTH)
    figure.colorbar(mesh, ax=axes, extend="both", label="relative error in Q of one mutant")
    figure.savefig(ROOT / "docs/accuracy.png")
