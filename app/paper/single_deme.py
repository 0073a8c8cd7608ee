"""One deme: the Moran model to which the paper reduces every network."""

import skerry as sk

from .study import Study

_N = 100


def neutral(study: Study) -> None:
    """Draw Q and T in one neutral deme, and test that they follow the classical formulas."""
    study.choices.append(f"One deme: N = {_N}, and s = 0.01, 0.03 and -0.02.")
    with study.figure("one_deme_neutral", f"One neutral deme, $N = {_N}$") as (Q_axes, T_axes):
        comparisons = study.fixation(sk.one_deme(alpha=1, N=_N, s=0), {"Q": Q_axes, "T": T_axes}, "$s = 0$")
    study.claim_agreement("In one neutral deme Q = x0 and T = -N^2 [x0 ln x0 + (1 - x0) ln(1 - x0)]", comparisons)


def selected(study: Study) -> None:
    """Draw Q and T in one deme under selection, and test the claims about its formulas and its rates."""
    comparisons = []
    caption = f"One deme with selection, $N = {_N}$, at first order in $s$"
    with study.figure("one_deme_selection", caption) as (Q_axes, T_axes):
        for s in (0.01, 0.03, -0.02):
            model = sk.one_deme(alpha=1, N=_N, s=s)
            comparisons += study.fixation(model, {"Q": Q_axes, "T": T_axes}, f"$s = {s}$", order=1)
    study.claim_agreement(
        "In one deme with selection Q = (1 - exp(-N s x0))/(1 - exp(-N s)), and T is its first-order time", comparisons
    )
    # The paper's two sets of rates are compared by the absorption time of one neutral mutant.
    harmonic_number = sum(1 / k for k in range(1, _N))
    with_one_deme_rates = _N * harmonic_number
    with_network_rates = sk.exact(sk.one_deme(alpha=1, N=_N, s=0), n0=[1]).T
    study.claim(
        "Its one-deme rates with selection are its D-deme rates at D = 1",
        abs(with_network_rates / with_one_deme_rates - 1) < 1e-9,
        "the first divide by N and the second by N - 1: "
        f"one neutral mutant takes {with_one_deme_rates:.2f} and {with_network_rates:.2f} births",
    )
