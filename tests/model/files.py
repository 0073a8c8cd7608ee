"""What the tests of the readers share."""

import numpy as np
import pytest

import skerry as sk

# FLOWS[a, b] leads from a to b. No two are equal, so that any mix-up of rows or columns shows.
FLOWS = np.array([[80, 20, 0], [11, 70, 19], [30, 12, 60]])
EDGES = [("ABC"[a], "ABC"[b], int(FLOWS[a, b])) for a, b in np.argwhere(FLOWS)]


def lines(pattern, edges=EDGES):
    """A line for each edge, from a pattern such as "{a},{b},{w}"."""
    return "".join(pattern.format(k=k, a=a, b=b, w=w) + "\n" for k, (a, b, w) in enumerate(edges, 1))


def load(folder, text, name="m.csv", **options):
    (folder / name).write_text(text, encoding="utf-8")
    return sk.load(folder / name, **{"entries": "flow", **options})


def refusal(folder, text, name="m.csv", **options):
    with pytest.raises(sk.SkerryError) as caught:
        load(folder, text, name, **options)
    return str(caught.value)


def has_flows(model, flows=FLOWS, names="ABC"):
    order = [model.names.index(name) for name in names]
    result = np.array(model.G, float)[np.ix_(order, order)].T
    return len(model.names) == len(names) and np.allclose(result, flows / flows.sum(), rtol=1e-12, atol=0)


def all_notes(model):
    return " | ".join(model.notes)
