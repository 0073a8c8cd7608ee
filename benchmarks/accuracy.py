"""The two reductions against the exact chain on two and three demes: their errors, and their warnings.

The estimates of error were calibrated on seeds 1 and 2, so these networks use others.
"""

from harness import header, heading, row  # isort: skip

import numpy as np
from networks import WEAKLY_CONNECTED, WELL_CONNECTED, sample

import skerry as sk

METHODS = ("paper", "refined")


def judged(cases, method):
    """Return the relative errors in Q and T, and whether each had a warning. A refusal counts as a warning."""
    errors, warned = np.full((2, len(cases)), np.inf), np.ones((2, len(cases)), bool)
    for k, case in enumerate(cases):
        try:
            found = sk.predict(case.model, n0=case.n0, method=method)
        except sk.SkerryError:
            continue
        errors[:, k] = [abs(found[key] / getattr(case, key) - 1) for key in "QT"]
        warned[:, k] = [any(warning.startswith(key) for warning in found.warnings) for key in "QT"]
    return errors, warned


def tables():
    strong, weak = sample(101, 100, WELL_CONNECTED), sample(102, 50, WEAKLY_CONNECTED)
    found = {method: judged(strong + weak, method) for method in METHODS}
    mutant = np.array([case.mutant for case in strong])
    header("error: median, 90th percentile", "cases", *METHODS, "paper over refined")
    for title, k, chosen in (
        ("Q", 0, mutant | ~mutant),
        ("Q from one mutant", 0, mutant),
        ("Q from x0 = 0.1", 0, ~mutant),
        ("T from one mutant", 1, mutant),
        ("T from x0 = 0.1", 1, ~mutant),
    ):
        a, b = (np.percentile(found[method][0][k, : len(strong)][chosen], [50, 90]) for method in METHODS)
        cells = (", ".join(f"{100 * x:.2g}%" for x in pair) for pair in (a, b))
        row(title, chosen.sum(), *cells, ", ".join(f"{x:.2g}" for x in a / b))
    print()
    header("fraction with a warning", "values off by over 5%", "values within 1%")
    for method, (errors, warned) in found.items():
        for title, rows in (("Q and T", slice(2)), ("Q", 0), ("T", 1)):
            groups = (warned[rows][errors[rows] > 0.05], warned[rows][errors[rows] < 0.01])
            row(f"{method}, {title}", *(f"{x.mean():.1%} of {x.size}" if x.size else "none" for x in groups))
    print(f"\nThe refined method refused {np.isinf(found['refined'][0][0]).sum()} of {len(strong + weak)} cases.")


if __name__ == "__main__":
    heading("Accuracy")
    tables()
