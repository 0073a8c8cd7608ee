"""Every method against simulation, on networks too large for the exact chain: errors, and how well they are estimated.

The methods were developed on networks of the seeds 1 to 5, so these are of another.
"""

from harness import header, heading, row  # isort: skip

import numpy as np
from larger_networks import sample

import skerry as sk

METHODS = ("paper", "refined", "branching", "auto")
STANDARD_ERRORS = 2  # standard errors of the simulation that an error may hold beside twice its estimate


def judged(case, method):
    """Return the relative errors in Q and T with their estimates. A refusal or a null has inf, and no estimate."""
    try:
        found = sk.predict(case.model, n0=case.n0, method=method)
    except sk.SkerryError:
        return [[np.inf, np.nan]] * 2
    values = ((found[key], getattr(case, key), found.validity[f"{key}_error"]) for key in "QT")
    return [[np.inf, np.nan] if value is None else [abs(value / truth - 1), error] for value, truth, error in values]


def percent(value):
    return f"{100 * value:.2g}%" if value < 0.995 else "over 100%"


def percentiles(errors, *ranks):
    return ", ".join(percent(np.percentile(errors, rank, method="higher")) for rank in ranks)


def tables(cases):
    found = {method: np.array([judged(case, method) for case in cases], float) for method in METHODS}
    mutant = np.array([sum(case.n0) == 1 for case in cases])
    deleterious = np.array([case.model.s < 0 for case in cases], bool)
    large = np.array([case.model.N >= 50 for case in cases], bool)
    standard_errors = np.array([[case.Q_se, case.T_se] for case in cases])
    header("relative error", "cases", *METHODS)
    for title, k, chosen, ranks in (
        ("Q of one mutant: median, 90th percentile", 0, mutant, (50, 90)),
        ("The same, deleterious", 0, mutant & deleterious, (50, 90)),
        ("The same, demes of 50 or more", 0, mutant & large, (50, 90)),
        ("Q from an interior state", 0, ~mutant, (50, 90)),
        ("T of one mutant: median, 75th percentile", 1, mutant, (50, 75)),
        ("T from an interior state", 1, ~mutant, (50, 75)),
    ):
        if chosen.any():
            row(title, chosen.sum(), *(percentiles(found[method][chosen, k, 0], *ranks) for method in METHODS))
    print()
    header("estimates", *METHODS)
    for k, key in enumerate("QT"):
        given = {method: np.isfinite(found[method][:, k, 0]) for method in METHODS}
        held = {
            name: values[:, k, 0] <= 2 * values[:, k, 1] + STANDARD_ERRORS * standard_errors[:, k]
            for name, values in found.items()
        }
        fractions = (f"{held[method][given[method]].mean():.1%} of {given[method].sum()}" for method in METHODS)
        row(f"Errors in {key} within twice the estimate, plus sampling error", *fractions)
        medians = (percent(np.nanmedian(found[method][mutant, k, 1])) for method in METHODS)
        row(f"Median estimate for {key} of one mutant", *medians)
    print(f"\nThe median standard error of a mutant's simulated Q is {percent(np.median(standard_errors[mutant, 0]))}.")


if __name__ == "__main__":
    heading("Accuracy on larger networks")
    tables(list(sample(6, 100)))
