"""Closed forms of the coefficients and Q, beside plain SymPy on the paper's formulas for a1 and a3."""

from harness import ROOT, header, heading, isolated, row

CAP = 60  # seconds


def dense():
    """The migration, the sizes and the selection of 100 demes."""
    import random

    import sympy as sp

    rng = random.Random(1)
    weights = [[rng.randint(1, 9) for _ in range(100)] for _ in range(100)]
    migration = sp.Matrix([[sp.Rational(weight, sum(column)) for weight in column] for column in weights]).T
    return migration, [rng.randint(1, 3) for _ in range(100)], [rng.randint(-3, 3) for _ in range(100)]


def model(name):
    import skerry as sk

    if name.startswith("hub"):
        return sk.hub()
    if name.startswith("generic"):
        return sk.generic(D=int(name[-1]))
    return sk.Model(*dense())


def skerry(name):
    import skerry as sk

    d = sk.derive(model(name))
    return len([d.a1, d.a2, d.a3, d.b1, d.Q])


def on_a_curve(name):
    """The curve, the reduced diffusion and Q in closed form, as far as it has one."""
    import skerry as sk

    model = sk.load(ROOT / f"examples/{name}.toml")
    if name == "metapopulation":  # with symbols for all of the hub, and not only for D
        names = ("beta1", "beta2", "alpha1", "alpha2", "omega1", "omega2")
        model = model.subs({key: key for key in names})
    d = sk.derive(model)
    return len([d.manifold, d.noise_induced_drift, d.reduced_drift, d.reduced_diffusion, d.Q.doit(), d.T])


def by_hand(name):
    """K_ij = G_ij/beta_i and alpha, in SymPy alone. The hub is lumped into its centre and all its satellites."""
    import sympy as sp

    if name.startswith("hub"):
        D, beta1, beta2, omega1, omega2, *alpha = sp.symbols("D beta1 beta2 omega1 omega2 alpha1 alpha2")
        arrivals = [
            [omega1 * beta1, (D - 1) * (1 - omega2) * beta2],
            [(1 - omega1) * beta1 / (D - 1), omega2 * beta2],
        ]
        G, beta = sp.Matrix(arrivals) / (beta1 + (D - 1) * beta2), [beta1, beta2]
    elif name.startswith("generic"):
        demes = range(1, int(name[-1]) + 1)
        G = sp.Matrix([[sp.Symbol(f"G{i}{j}") for j in demes] for i in demes])
        beta, alpha = ([sp.Symbol(f"{letter}{i}") for i in demes] for letter in ("beta", "alpha"))
    else:
        migration, beta, alpha = dense()
        G = migration * sp.diag(*beta) / sum(beta)
    return sp.diag(*(1 / sp.S(size) for size in beta)) * G, sp.Matrix(alpha)


def plain(name):
    """a1 and a3. The paper's sum over the fast modes is a linear solve, which is far quicker than `eigenvects`."""
    import sympy as sp
    from sympy.polys.matrices import DomainMatrix

    K, alpha = by_hand(name)
    ones = sp.ones(K.rows, 1)
    regular = ones * ones.T - (K - sp.diag(*(K * ones)))  # -H, without its zero eigenvalue
    parts = [DomainMatrix.from_Matrix(x).to_field() for x in (regular, K, alpha, sp.diag(*alpha), ones)]
    regular, K, alpha, diagonal, ones = (x.to_dense() for x in parts[0].unify(*parts[1:]))
    u = regular.transpose().lu_solve(ones).transpose()
    a1 = u * K * alpha
    displacement = regular.lu_solve(K * alpha - ones * a1)
    a3 = u * K * diagonal * (displacement - ones * (u * displacement))
    return a1.to_Matrix()[0], a3.to_Matrix()[0]


def require_agreement(name, found):
    import sympy as sp

    import skerry as sk

    d = sk.derive(model(name))
    point = {symbol: sp.prime(k) for k, symbol in enumerate(sorted(found[1].free_symbols, key=str), 2)}
    assert (d.a1.xreplace(point), d.a3.xreplace(point)) == tuple(x.xreplace(point) for x in found)


if __name__ == "__main__":
    heading("Derivations")
    header("model", "Skerry, s", "peak MB", "SymPy, for a1 and a3 alone, s", "SymPy's time over Skerry's")
    for name in ("hub, symbolic D", "generic D=3", "generic D=4", "100 demes, dense, random rationals"):
        seconds, memory, _ = isolated(skerry, name)
        if other := isolated(plain, name, cap=CAP):
            require_agreement(name, other[2])
            row(name, seconds, memory, other[0], other[0] / seconds)
        else:
            row(name, seconds, memory, f"over {CAP}", f"over {CAP / seconds:.0f}")
    print()
    header("curve of equilibria", "s", "peak MB", "time over that of the paper's hub")
    of_the_hub = isolated(skerry, "hub, symbolic D")[0]
    for name in ("race", "public_good", "selfing", "lotka_volterra", "two_strains", "dormancy", "metapopulation"):
        seconds, memory, _ = isolated(on_a_curve, name)
        row(name, seconds, memory, seconds / of_the_hub)
