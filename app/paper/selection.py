"""Networks under selection: the example of four demes, and the closed forms of Q.

The reduced drift term is z (1 - z) (s k1 - s^2 k2 z), and the diffusion coefficient is 2 b1 z (1 - z).
"""

import numpy as np
import sympy as sp

import skerry as sk

from ...methods.diffusion.diffusions import PolynomialDiffusion
from ...model.entries import Floats
from ...model.errors import listing
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.fixation import backward
from .study import Study

_RARE = 0.06  # Q of the four demes is drawn up to this initial frequency, as it is close to 1 beyond
_RARE_GRID = np.linspace(0, _RARE, 61)


def four_demes(study: Study) -> None:
    """Draw Q and T at first and second order in s, and test the claims about how well each does."""
    migration = [
        [0.6, 0.1, 0.15, 0.05],
        [0.15, 0.65, 0.1, 0.1],
        [0.1, 0.15, 0.55, 0.1],
        [0.15, 0.1, 0.2, 0.75],
    ]
    model = sk.Model(migration, beta=[1, 1, 1, 2], alpha=[1, 0.1, 0.5, 1], N=400, s=0.05)
    study.chose_network("Four demes under selection", model)
    forms = sk.derive(model).closed_forms
    full = _on_rare_grid(forms["Q_erfi"])
    asymptotic = _on_rare_grid(forms["Q_large_argument"])
    first_order = _on_rare_grid(forms["Q_first_order"])

    with study.figure("four_demes", "Four demes, $N = 400$, $s = 0.05$") as (Q_axes, T_axes):
        comparisons = study.fixation(model, {"Q": Q_axes}, "second order", (0.005, 0.01, 0.02, 0.03, 0.05), up_to=_RARE)
        comparisons += study.fixation(model, {"T": T_axes}, "second order", (0.02, 0.1, 0.3, 0.5, 0.7, 0.9))
        Q_axes.plot(_RARE_GRID, asymptotic, "--", color="C2", label="asymptotic")
        for quantity, ax, up_to in (("Q", Q_axes, _RARE), ("T", T_axes, 1.0)):
            sk.plot_fixation(
                model, quantity, ax=ax, order=1, up_to=up_to, label="first order", linestyle=":", color="C1"
            )
            ax.legend(fontsize="small")
    study.claim_agreement("With four demes the second-order Q and T agree with simulation", comparisons)
    asymptotic_gap = abs(asymptotic - full).max()
    first_order_gap = abs(first_order - full).max()
    study.claim(
        "There the asymptotic Q is indistinguishable from the full one",
        max(asymptotic_gap, first_order_gap) < 0.01,
        f"they differ by {asymptotic_gap:.1g}, or {first_order_gap:.1g} at first order",
    )
    gap = sk.predict(model, 0.5, order=1).T / sk.predict(model, 0.5, method="paper").T - 1
    study.claim("There the first-order T shows some discrepancy", abs(gap) > 0.005, f"{gap:+.1%} at z0 = 0.5")


def _on_rare_grid(Q: sp.Expr) -> Floats:
    """Evaluate a form of Q in mpmath, since the printed forms overflow in doubles."""
    return np.array(sk.evaluator(Q, "mpmath")(z0=_RARE_GRID), float)


def error_functions(study: Study) -> None:
    """Test the claim about which error function goes with which sign of k2."""
    negative, positive = _forms_that_solve(k2=-1), _forms_that_solve(k2=1)
    study.claim(
        "Q is written with erfi if k2 < 0, as the main text has it",
        "erfi" in negative,
        f"the backward equation is solved by {listing(negative) or 'neither'} at k2 = -1 and by "
        f"{listing(positive) or 'neither'} at k2 = 1; its appendix has erfc and erfi",
    )


def _forms_that_solve(k2: int) -> list[str]:
    """Return which of the two forms of Q agree with the backward equation, solved in mpmath. `k2` is -1 or 1."""
    N, s = sp.Integer(100), sp.Rational(1, 10)
    k1, b1 = sp.Rational(1, 10), sp.Rational(1, 4)
    z0 = sp.Rational(3, 10)
    diffusion = PolynomialDiffusion(float(N), float(b1), [float(s * k1), float(-(s**2) * k2)])
    true_Q = diffusion.reference_solution(float(z0), 12).Q
    argument = sp.Lambda(Z, backward.completed_square(Z, N, b1, s, k1, sp.Integer(k2), k2))
    forms = {
        "erfc": backward.quadratic_probability(z0, argument, -1),
        "erfi": backward.quadratic_probability(z0, argument, 1),
    }
    return [name for name, form in forms.items() if abs(float(form) / true_Q - 1) < 1e-9]
