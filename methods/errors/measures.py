"""When to trust a prediction: the scale-free measures of the reduction's validity, and the warnings about errors."""

import math
from typing import NamedTuple

import numpy as np

from ...model.entries import Floats
from ..calibration import WELL_SEPARATED
from ..diffusion.diffusions import QUANTITIES
from ..reduction.reduced import ReducedModel
from .logs import relative

TOLERATED = 0.03  # an estimated error above this brings a warning
TRY_AUTO = "; try --method auto"

_NOTICEABLE_ROUNDING = 1e-6  # of a2 and a3 together


class Measures(NamedTuple):
    """The measures and the relative errors that `Validity` shows to users. Each is None where it does not apply."""

    paper_rule: bool = False
    separation: float | None = None
    F_ST: float | None = None
    displacement: float | None = None
    Q_error: float | None = None
    T_error: float | None = None
    T_fixation_error: float | None = None
    T_loss_error: float | None = None
    Q_mutant_error: Floats | None = None

    @classmethod
    def of(cls, reduced: ReducedModel | None) -> "Measures":
        """Return a reduction's measures, without errors. `separation` is |lambda2| over the rate at which z moves."""
        if reduced is None or reduced.manifold is None or reduced.is_too_steep:
            return cls()
        slowest, separation = reduced.lambda2, None
        if slowest is not None and reduced.pace:
            selection, genetic_drift = (rate(np.linspace(0, 1, 21)) for rate in reduced.pace)
            separation = -slowest / float((abs(selection) + genetic_drift).max())
        paper_rule = slowest is None or -slowest > max(float(reduced.N) ** -0.5, abs(float(reduced.model.s)))
        return cls(paper_rule, separation, reduced.F_ST, reduced.displacement)

    def with_errors(self, in_logs: Floats | None, of_mutants: Floats | None) -> "Measures":
        """Return these with the errors in the logarithms [quantity], and in log Q [deme]. NaN is no estimate."""
        errors = np.full(len(QUANTITIES), math.nan) if in_logs is None else relative(in_logs)
        Q, T, T_fixation, T_loss = (None if math.isnan(error) else error for error in errors.tolist())
        Q_mutant = None if of_mutants is None else relative(of_mutants)
        return self._replace(
            Q_error=Q, T_error=T, T_fixation_error=T_fixation, T_loss_error=T_loss, Q_mutant_error=Q_mutant
        )

    @property
    def errors(self) -> Floats:
        """The relative errors [quantity]; NaN where there is no estimate."""
        return np.array([self.Q_error, self.T_error, self.T_fixation_error, self.T_loss_error], float)

    @property
    def is_well_separated(self) -> bool:
        """Whether all that the reduction neglects is so small that its own estimates need no cross-check."""
        neglected = (self.F_ST, self.displacement, 1 / self.separation if self.separation else 0)
        return all(size is not None and size < WELL_SEPARATED for size in neglected)

    def cause(self, is_neutral: bool, known: str | None = None) -> str:
        """Return the likely cause of a large error in a reduction. The caller may know one."""
        if (self.F_ST or 0) > 0.1:
            cause = "migration is too weak for the reduction"
        elif known:
            cause = known
        elif is_neutral and self.F_ST:
            cause = "migration is too weak for the reduction, or the allele is rare"
        else:
            cause = "selection is strong or the allele is rare"
        named = {"F_ST": self.F_ST, "displacement": self.displacement}
        figures = [f"{name} = {value:.2g}" for name, value in named.items() if value or (value == 0 and not known)]
        return f"{cause} ({', '.join(figures)})" if figures else cause

    def warnings(self, cause: str, remedy: str = TRY_AUTO) -> list[str]:
        """Return a warning for Q and for T, if its estimated error is too large or is not known."""
        warnings = []
        for name, error in (("Q", self.Q_error), ("T", self.T_error)):
            if error is None:
                warnings.append(f"{name} has no error estimate for this model{remedy}")
            elif error > TOLERATED:
                warnings.append(f"{may_be_off(name, error)}: {cause}{remedy}")
        return warnings


def may_be_off(name: str, error: float) -> str:
    size = f"about {error:.0%}" if error < 1 else "a factor of two or more"
    return f"{name} may be off by {size}"


def on_rounding(reduced: ReducedModel | None) -> list[str]:
    """Return a warning if weak links let rounding change a3, the part of the order s**2 that is due to migration."""
    profile = reduced.profile if reduced and reduced.has_constant_selection and not reduced.steps else None
    if not profile or profile.rounding <= _NOTICEABLE_ROUNDING:
        return []
    return [
        f"the network is ill-conditioned, as some groups of demes are barely linked: rounding may change a3 by "
        f"{profile.manifold.rounding():.1g}; use --digits, or treat the groups apart"
    ]
