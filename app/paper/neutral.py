"""One deme, the collapse onto the centre manifold, and neutral networks."""

from typing import Any

import numpy as np

from ...methods.reduction.sparse import SparseNetwork
from ...model.definition import description_of
from ...model.families import hub, island, one_deme
from ...model.model import Model
from .. import plots
from ..exact import exact
from ..predict import predict
from . import hubs
from .study import Study, compared, verdict

_N = 250


def single_deme(study: Study) -> None:
    study.choices.append("One deme: N = 100, and s = 0.01, 0.03 and -0.02.")
    with study.figure("one_deme_neutral", "One neutral deme, N = 100") as (Q, T):
        found = study.fixation(one_deme(alpha=1, N=100, s=0), {"Q": Q, "T": T}, "s = 0")
    study.agreement("In one neutral deme Q = x0 and T = -N^2 [x0 ln x0 + (1 - x0) ln(1 - x0)]", found)
    with study.figure("one_deme_selection", "One deme with selection, N = 100, at first order in s") as (Q, T):
        models = {s: one_deme(alpha=1, N=100, s=s) for s in (0.01, 0.03, -0.02)}
        found = [x for s, model in models.items() for x in study.fixation(model, {"Q": Q, "T": T}, f"s = {s}", order=1)]
    study.agreement(
        "In one deme with selection Q = (1 - exp(-N s x0))/(1 - exp(-N s)), and T is its first-order time", found
    )
    T1, harmonic = exact(one_deme(alpha=1, N=100, s=0), n0=[1]).T, sum(1 / k for k in range(1, 100))
    study.claim(
        "Its one-deme rates with selection are its D-deme rates at D = 1",
        abs(T1 / (100 * harmonic) - 1) < 1e-9,
        f"the first divide by N and the second by N - 1: "
        f"one neutral mutant takes {100 * harmonic:.2f} and {T1:.2f} births",
    )


def collapse(study: Study) -> None:
    model = Model([[0.9, 0.15], [0.1, 0.85]], beta=[1, 2], alpha=[1, -1], N=1000, s=0)
    study.chose("The collapse, with N = 1000 and alpha = (1, -1)", model)
    caption = "Collapse onto the centre manifold (s = 0) and the slow subspace (s = 0.1)"
    with study.figure("collapse", caption) as (left, right):
        plots.plot_phase_portrait(model, ax=left)
        grid = np.r_[np.arange(0, 6e4, 200), np.arange(6e4, 1.5e6, 2e3)]
        paths = study.simulate(model, [0.1, 0.8], runs=1, grid=grid, max_time=grid[-1]).trajectories
        assert paths is not None
        path = paths[0] / [1000, 2000]
        left.plot(*path.T, color="C3", linewidth=0.6, label="one run")
        left.legend(fontsize="small", loc="lower right")
        plots.plot_phase_portrait(model.subs(s=0.1), ax=right)
    spread = np.abs(np.diff(path[300:])).mean()
    study.claim(
        "A neutral run quickly collapses onto x1 = x2",
        spread < 0.07,
        f"|x1 - x2| falls from 0.7 to a mean of {spread:.3f}",
    )


def _random_network(rng: Any, unequal: bool) -> Model:
    stay, away = rng.uniform(0.5, 1, 4), rng.uniform(0, 1, (4, 4)) * (1 - np.eye(4))
    matrix = np.round(away / away.sum(axis=0) * (1 - stay), 4)
    return Model(
        matrix + np.diag(np.round(1 - matrix.sum(axis=0), 4)), rng.integers(1, 4, 4) if unequal else 1, N=_N, s=0
    )


def _symmetric(beta: Any) -> Model:
    """G is the same between all pairs of demes."""
    sizes = np.array(beta, float)
    matrix = np.round(0.12 / sizes, 4) * (1 - np.eye(4))
    return Model(matrix + np.diag(np.round(1 - matrix.sum(axis=0), 4)), beta, N=_N, s=0)


def _sample(count: int, unequal: bool) -> list[tuple[float, Model]]:
    """r_N of random networks that pass the paper's rule on eigenvalues."""
    rng, kept = np.random.default_rng(1), []
    for _ in range(count):
        model = _random_network(rng, unequal)
        network = SparseNetwork(description_of(model))
        if (network.lambda2 or 0) < -(_N**-0.5):
            kept.append((network.r_N, model))
    return sorted(kept, key=lambda pair: pair[0])


def timescales(study: Study) -> None:
    count, found, samples = 100 if study.quick else 10_000, [], []
    study.choices.append(
        f"The histograms: {count:,} matrices, with m_ii uniform from 1/2 to 1 and the rest of each column split in "
        "uniformly random proportions; unequal sizes are drawn from 1, 2 and 3."
    )
    with study.figure(
        "r_N", "Four neutral demes, N = 250: equal sizes (left) and unequal sizes (right)", rows=2
    ) as axes:
        for k, sizes in enumerate(("equal", "unequal")):
            samples.append(sample := _sample(count, bool(k)))
            axes[k].hist([r for r, _ in sample], bins=40, color="0.5")
            axes[k].set(xlabel="$r_N$", ylabel=f"networks, of {len(sample):,} within the paper's rule")
            cases = {
                "smallest": sample[0][1],
                "symmetric": _symmetric([1, 1, 2, 2] if k else [1] * 4),
                "largest": sample[-1][1],
            }
            for name, model in cases.items():
                r_N, total = predict(model, 0.5).coefficients["r_N"], sum(model.beta) * _N
                found += study.fixation(model, {"T": axes[k + 2]}, f"{name}: $r_N$ = {r_N:.3f}, {total} individuals")
                study.chose(f"The {name} r_N with {sizes} sizes", model)
            axes[k + 2].set_ylim(0, 1.3 * axes[k + 2].get_ylim()[1])
    study.agreement("The neutral T is that of one deme of r_N N_Tot individuals", found)
    symmetric = predict(_symmetric([1, 1, 2, 2]), 0.5).coefficients["r_N"]
    study.claim("A symmetric G gives r_N = 1", abs(symmetric - 1) < 1e-12, f"r_N = {symmetric:.12g} with unequal sizes")
    star = predict(hub(D=4, **hubs.NEUTRAL), 0.5).coefficients["r_N"]
    study.claim(
        "With unequal sizes r_N can exceed 1",
        max(samples[1][-1][0], star) > 1,
        f"our sample reaches {samples[1][-1][0]:.3f}, and its neutral hub with four demes has {star:.3f}",
    )
    _bound(study, samples[0][-1][0])


def _bound(study: Study, largest: float) -> None:
    rows = [[0.8, 0.3, 0.3, 0.2], [0.1, 0.55, 0.05, 0.05], [0.05, 0.05, 0.55, 0.1], [0.05, 0.1, 0.1, 0.65]]
    result = predict(counter := Model(rows, N=_N, s=0), 0.5)
    study.chose("The counterexample to r_N <= 1", counter)
    study.claim(
        "With equal sizes and every m_ii > 1/2, r_N cannot exceed 1",
        max(largest, result.coefficients["r_N"]) <= 1,
        f"our sample reaches {largest:.4f}, and the matrix below gives {result.coefficients['r_N']:.4f} "
        f"({'within' if result.validity.paper_rule else 'outside'} the paper's rule on eigenvalues)",
    )
    many = island(D=50, theta=0.5, alpha=1, N=100, s=0.001)
    result = predict(many, 0.02)
    seen = compared(result.Q, study.simulate(many, 0.02), "Q")
    accurate = verdict([seen])
    figure = f"50 islands of 100 have |lambda2| = {-(result.lambda2 or 0):.3f}, against a bound of 0.1; "
    if accurate is None:
        figure += f"{seen.runs:,} runs cannot tell whether the reduction holds there"
    else:
        figure += f"the simulated Q is {seen}. H shrinks as 1/D, so the rule is not scale-free"
    needed = None if accurate is None else result.validity.paper_rule or not accurate
    study.claim("The reduction needs |Re lambda2| > N^(-1/2)", needed, figure)
