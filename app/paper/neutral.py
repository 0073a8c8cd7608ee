"""Neutral networks: the collapse onto the centre manifold, the timescale r_N, and the rule on eigenvalues.

A neutral network of N_Tot individuals has the absorption time of one deme of r_N N_Tot. The paper's rule is that the
reduction holds if |Re lambda2| > N^(-1/2), where lambda2 is the eigenvalue of H for the slowest of the fast modes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

import skerry as sk

from ...methods.reduction.reduced import ReducedModel
from ...model.builders.definition import description_of
from ...model.entries import Floats
from . import hubs
from .study import Comparison, Study, compared, verdict

# The networks in the figure of r_N:
_D, _N = 4, 250
_BETA_OF_SYMMETRIC = {"equal": (1, 1, 1, 1), "unequal": (1, 1, 2, 2)}
_OFF_DIAGONAL = 1 - np.eye(_D)


class _RandomNetwork(NamedTuple):
    r_N: float
    model: sk.Model


def collapse(study: Study) -> None:
    """Draw the phase portraits of two demes, and test that a neutral run soon has one frequency in both."""
    model = sk.Model([[0.9, 0.15], [0.1, 0.85]], beta=[1, 2], alpha=[1, -1], N=1000, s=0)
    study.chose_network("The collapse, with N = 1000 and alpha = (1, -1)", model)
    early, late = np.arange(0, 6e4, 200), np.arange(6e4, 1.5e6, 2e3)  # in births; the collapse is early
    caption = "Collapse onto the centre manifold ($s = 0$) and the slow subspace ($s = 0.1$)"
    with study.figure("collapse", caption) as (left, right):
        sk.plot_phase_portrait(model, ax=left, order=2)
        x1, x2 = _one_run(study, model, [0.1, 0.8], np.concatenate([early, late])).T
        left.plot(x1, x2, color="C3", linewidth=0.6, label="one run")
        left.legend(fontsize="small", loc="lower right")
        sk.plot_phase_portrait(model.subs(s=0.1), ax=right, order=2)
    late_difference = np.abs(x1 - x2)[len(early) :].mean()
    study.claim(
        "A neutral run quickly collapses onto x1 = x2",
        late_difference < 0.07,
        f"|x1 - x2| falls from 0.7 to a mean of {late_difference:.3f}",
    )


def _one_run(study: Study, model: sk.Model, x0: Sequence[float], times: Floats) -> Floats:
    """Return the frequencies of one run, as an array [time, deme]."""
    counts = study.simulate(model, x0, runs=1, grid=times, max_time=times[-1]).trajectories
    assert counts is not None
    frequencies: Floats = counts[0] / np.array(description_of(model).sizes, float)
    return frequencies


def timescales(study: Study) -> None:
    """Draw r_N in random networks, with T for the extreme ones, and test the claims about its range."""
    count = 100 if study.quick else 10_000
    study.choices.append(
        f"The histograms: {count:,} matrices, with m_ii uniform from 1/2 to 1 and the rest of each column split in "
        "uniformly random proportions; unequal sizes are drawn from 1, 2 and 3."
    )
    comparisons = []
    largest_r_N = {}
    caption = f"Four neutral demes, $N = {_N}$: equal sizes (left) and unequal sizes (right)"
    with study.figure("r_N", caption, rows=2) as axes:
        for sizes, top, bottom in zip(("equal", "unequal"), axes[:2], axes[2:], strict=True):
            sample = _sample(count, sizes)
            top.hist([network.r_N for network in sample], bins=40, color="0.5")
            top.set(xlabel="$r_N$", ylabel=f"networks, of {len(sample):,} within the paper's rule")
            comparisons += _draw_times(study, bottom, sample, sizes)
            largest_r_N[sizes] = sample[-1].r_N
    study.claim_agreement("The neutral T is that of one deme of r_N N_Tot individuals", comparisons)
    r_N = _r_N(_symmetric_network("unequal"))
    study.claim("A symmetric G gives r_N = 1", abs(r_N - 1) < 1e-12, f"r_N = {r_N:.12g} with unequal sizes")
    of_hub = _r_N(sk.hub(D=4, **hubs.NEUTRAL))
    study.claim(
        "With unequal sizes r_N can exceed 1",
        max(largest_r_N["unequal"], of_hub) > 1,
        f"our sample reaches {largest_r_N['unequal']:.3f}, and its neutral hub with four demes has {of_hub:.3f}",
    )
    _claim_bound_with_equal_sizes(study, largest_r_N["equal"])


def _sample(count: int, sizes: str) -> list[_RandomNetwork]:
    """Return those of `count` random networks that pass the paper's rule on eigenvalues, by rising r_N."""
    rng = np.random.default_rng(1)
    kept = []
    for _ in range(count):
        model = _random_network(rng, sizes)
        reduced = ReducedModel(description_of(model))
        if reduced.lambda2 is not None and reduced.lambda2 < -(_N**-0.5):
            kept.append(_RandomNetwork(float(reduced.coefficients["r_N"] or 0), model))
    return sorted(kept, key=lambda sampled: sampled.r_N)


def _random_network(rng: np.random.Generator, sizes: str) -> sk.Model:
    staying = rng.uniform(0.5, 1, _D)
    proportions = rng.uniform(0, 1, (_D, _D)) * _OFF_DIAGONAL
    leaving = proportions / proportions.sum(axis=0) * (1 - staying)
    beta = rng.integers(1, 4, _D) if sizes == "unequal" else 1
    return sk.Model(_migration_matrix(leaving), beta, N=_N, s=0)


def _symmetric_network(sizes: str) -> sk.Model:
    """Return a network whose G is the same between all demes, as a larger one sends out a smaller fraction."""
    beta = _BETA_OF_SYMMETRIC[sizes]
    leaving = 0.12 / np.array(beta, float) * _OFF_DIAGONAL
    return sk.Model(_migration_matrix(leaving), beta, N=_N, s=0)


def _migration_matrix(leaving: Floats) -> Floats:
    """Return the matrix in which the rest of each column stays at home, to the four decimals of the report."""
    leaving = np.round(leaving, 4)
    staying = np.round(1 - leaving.sum(axis=0), 4)
    return np.asarray(leaving + np.diag(staying))


def _r_N(model: sk.Model) -> float:
    return float(sk.predict(model, 0.5, method="paper").coefficients["r_N"])


def _draw_times(study: Study, ax: Axes, sample: Sequence[_RandomNetwork], sizes: str) -> list[Comparison]:
    """Draw T at both ends of the sample, and for a symmetric network."""
    cases = {"smallest": sample[0].model, "symmetric": _symmetric_network(sizes), "largest": sample[-1].model}
    comparisons = []
    for name, model in cases.items():
        individuals = sum(model.beta) * _N
        label = f"{name}: $r_N = {_r_N(model):.3f}$, {individuals} individuals"
        comparisons += study.fixation(model, {"T": ax}, label)
        study.chose_network(f"The {name} r_N with {sizes} sizes", model)
    _, highest = ax.get_ylim()
    ax.set_ylim(0, 1.3 * highest)  # room for the legend
    return comparisons


def _claim_bound_with_equal_sizes(study: Study, largest_sampled: float) -> None:
    """Test the bound on r_N. A sample may miss the networks that break it, so one of those is tried as well."""
    migration = [
        [0.8, 0.3, 0.3, 0.2],
        [0.1, 0.55, 0.05, 0.05],
        [0.05, 0.05, 0.55, 0.1],
        [0.05, 0.1, 0.1, 0.65],
    ]
    counterexample = sk.Model(migration, N=_N, s=0)
    study.chose_network("The counterexample to r_N <= 1", counterexample)
    prediction = sk.predict(counterexample, 0.5, method="paper")
    r_N = prediction.coefficients["r_N"]
    side = "within" if prediction.validity.paper_rule else "outside"
    study.claim(
        "With equal sizes and every m_ii > 1/2, r_N cannot exceed 1",
        max(largest_sampled, r_N) <= 1,
        f"our sample reaches {largest_sampled:.4f}, and the matrix below gives {r_N:.4f} "
        f"({side} the paper's rule on eigenvalues)",
    )


def rule_on_eigenvalues(study: Study) -> None:
    """Test that the rule is needed. It is not, if the reduction is accurate for a network that breaks it."""
    islands = sk.island(D=50, theta=0.5, alpha=1, N=100, s=0.001)
    prediction = sk.predict(islands, 0.02, method="paper")
    comparison = compared(prediction.Q, study.simulate(islands, 0.02), "Q")
    accurate = verdict([comparison])
    finding = f"50 islands of 100 have |lambda2| = {-(prediction.lambda2 or 0):.3f}, against a bound of 0.1; "
    if accurate is None:
        holds = None
        finding += f"{comparison.runs:,} runs cannot tell whether the reduction holds there"
    else:
        holds = prediction.validity.paper_rule or not accurate
        finding += f"the simulated Q is {comparison}. H shrinks as 1/D, so the rule is not scale-free"
    study.claim("The reduction needs |Re lambda2| > N^(-1/2)", holds, finding)
