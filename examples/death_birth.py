"""A death-birth update on two demes: someone dies, and parents from both demes compete for the place."""

import sympy as sp

import skerry as sk

n1, n2, N, s, m = sp.symbols("n1 n2 N s m")
sizes, transitions = {n1: N, n2: 2 * N}, []
for here, there, alpha in ((n1, n2, 1), (n2, n1, -sp.Rational(1, 4))):
    x = here / sizes[here]
    parents = (1 - m) * x + m * there / sizes[there]
    wins = (1 + s * alpha) * parents / (1 + s * alpha * parents)
    deaths = sizes[here] / (3 * N)
    transitions += [({here: +1}, deaths * (1 - x) * wins), ({here: -1}, deaths * x * (1 - wins))]
process = sk.Process(sizes, transitions)

if __name__ == "__main__":
    print(sk.latex(sk.derive(process).a3))
    print(sk.check(process.subs(N=50, s=0.02, m=0.3), x0=0.2))
