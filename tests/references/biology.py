"""Other models than the paper's, written plainly from what their individuals do. Nothing here uses Skerry."""

from dataclasses import dataclass

import numpy as np
from plain import Chain, Moran


@dataclass
class SeedBank(Chain):
    """N plants above K N seeds. At rate 1 a plant's offspring replaces a plant; at rate c a plant and a seed swap.

    An offspring is of the other allele than its parent with the probability `mutation`.
    """

    N: int
    K: int
    c: float
    s: float
    mutation: float = 0.0

    @property
    def sizes(self):
        return [self.N, self.K * self.N]

    def jumps(self, n):
        plant, seed = n / self.sizes
        parent = (1 + self.s) * plant / (1 + self.s * plant)
        offspring = parent * (1 - self.mutation) + (1 - parent) * self.mutation
        yield np.array([1, 0]), offspring * (1 - plant)
        yield np.array([-1, 0]), (1 - offspring) * plant
        yield np.array([1, -1]), self.c * (1 - plant) * seed
        yield np.array([-1, 1]), self.c * plant * (1 - seed)


@dataclass
class Star(Chain):
    """One individual at the centre and one on each leaf. A parent, drawn by fitness from all, replaces a neighbour."""

    leaves: int
    s: float

    @property
    def sizes(self):
        return [1] * (self.leaves + 1)

    def jumps(self, n):
        fitness = 1 + self.s * n
        for parent in range(len(n)):
            neighbours = range(1, len(n)) if parent == 0 else [0]
            for victim in neighbours:
                change = np.zeros(len(n), int)
                change[victim] = n[parent] - n[victim]
                if change.any():
                    yield change, fitness[parent] / fitness.sum() / len(neighbours)


class Competition(Moran):
    """Anyone may die. The survivors then compete for the place, by fitness and by what their deme sends there."""

    def rates(self, n):
        gain, loss = np.zeros((2, len(n)))
        for i in range(len(n)):
            per_head, dead = self.G[i] / self.sizes, np.eye(len(n))[i]
            fitness = 1 + self.s * self.alpha
            if n[i] < self.sizes[i]:
                A, B = per_head @ (fitness * n), per_head @ (self.sizes - n - dead)
                gain[i] = (self.sizes[i] - n[i]) * (A / (A + B) + self.to_A) / self.sizes.sum()
            if n[i] > 0:
                A, B = per_head @ (fitness * (n - dead)), per_head @ (self.sizes - n)
                loss[i] = n[i] * (B / (A + B) + self.to_B) / self.sizes.sum()
        return gain, loss


class Viability(Moran):
    """Any parent is as likely. Its offspring replaces anyone at all where it settles, and the fitter less often."""

    def rates(self, n):
        frailty = n / (1 + self.s * self.alpha)
        victim_is_A = frailty / (frailty + self.sizes - n)
        parent_is_A = n / self.sizes
        gain = (1 - victim_is_A) * (self.G @ parent_is_A) + (self.sizes - n) * self.to_A / self.sizes.sum()
        return gain, victim_is_A * (self.G @ (1 - parent_is_A)) + n * self.to_B / self.sizes.sum()
