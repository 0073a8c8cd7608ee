"""The coefficients as Constable and McKane (2014) define them, in explicit matrices."""

import random

import sympy as sp


def papers_sums(model):
    """definea1, definea2, definea3 and defineb1, with the group inverse for the sum over modes."""
    beta, alpha, size = sp.Matrix(model.beta), sp.Matrix(model.alpha), int(model.D)
    K = sp.diag(*beta).inv() * model.G
    H = K - sp.diag(*(K * sp.ones(size, 1)))
    (u,) = H.T.nullspace()
    u /= sum(u)
    P, c = sp.ones(size, 1) * u.T, u.T * K
    y = -((H + P).inv() - P) * K * alpha
    b1 = sum(u[i] ** 2 * K[i, j] / beta[i] for i in range(size) for j in range(size))
    return H, u, y, [c.dot(alpha), -c.dot(alpha.multiply_elementwise(alpha)), c.dot(alpha.multiply_elementwise(y)), b1]


def random_values(model, seed, **fixed):
    rng = random.Random(seed)
    values = {name: sp.Rational(rng.randint(1, 96), 97) for name in model.parameters if name not in ("N", "s")}
    total = sum(value for name, value in values.items() if name[0] == "G")
    values = {name: value / total if name[0] == "G" else value for name, value in values.items()}
    return {sp.Symbol(name): sp.S(value) for name, value in (values | fixed).items()}
