"""Closed forms of the coefficients and Q, beside plain SymPy: `eigenvects` and the paper's sum over modes."""

from harness import ROOT, header, heading, isolated, row

CAP = 60  # seconds


def model(name):
    import numpy as np
    import sympy as sp

    import skerry as sk

    if name.startswith("hub"):
        return sk.hub(D=4) if name.endswith("4") else sk.hub()
    if name.startswith("generic"):
        return sk.generic(D=int(name[-1]))
    rng = np.random.default_rng(1)
    weights = rng.integers(1, 10, (100, 100))
    migration = sp.Matrix(100, 100, lambda i, j: sp.Rational(weights[i, j], weights[:, j].sum()))
    return sk.Model(migration, rng.integers(1, 4, 100).tolist(), rng.integers(-3, 4, 100).tolist())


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


def plain(name):
    import sympy as sp

    network = model(name)
    K, alpha = sp.diag(*network.beta).inv() * network.G.applyfunc(sp.cancel), sp.Matrix(network.alpha)
    H = K - sp.diag(*(K * sp.ones(K.rows, 1)))
    modes = sorted(((value, v) for value, _, vectors in H.eigenvects() for v in vectors), key=lambda m: m[0] != 0)
    right = sp.Matrix.hstack(sp.ones(K.rows, 1), *(v for _, v in modes[1:]))
    left = right.inv()
    c = left[0, :] * K
    terms = ((c * sp.diag(*alpha) * right[:, k] * left[k, :] * K * alpha)[0] / -modes[k][0] for k in range(1, K.rows))
    return len([sp.factor((c * alpha)[0]), sp.factor(sum(terms))])


if __name__ == "__main__":
    heading("Derivations")
    header("model", "Skerry, s", "peak MB", "plain SymPy, s", "ratio")
    for name in ("hub, symbolic D", "hub, D=4", "generic D=3", "generic D=4", "100 demes, dense, random rationals"):
        seconds, memory, _ = isolated(skerry, name)
        if "symbolic" in name:
            row(name, seconds, memory, "cannot", "")
        elif other := isolated(plain, name, cap=CAP):
            row(name, seconds, memory, other[0], other[0] / seconds)
        else:
            row(name, seconds, memory, f"over {CAP}", f"over {CAP / seconds:.0f}")
    print()
    header("curve of equilibria", "s", "peak MB", "time over that of the paper's hub")
    of_the_hub = isolated(skerry, "hub, symbolic D")[0]
    for name in ("race", "public_good", "selfing", "lotka_volterra", "two_strains", "dormancy", "metapopulation"):
        seconds, memory, _ = isolated(on_a_curve, name)
        row(name, seconds, memory, seconds / of_the_hub)
