"""One diploid Demes model in fwdpy11 and in Skerry: the probability that a new mutant fixes. Needs the `fwdpy11` extra.

The demes are unequal, migration is asymmetric, and one deme selfs. It exits with 1 if the two simulators disagree.
"""

from harness import header, heading, row, timed  # isort: skip

import copy
import math
import sys

import demes
import fwdpy11

import skerry as sk

GRAPH = demes.loads("""
time_units: generations
demes:
  - {name: large, epochs: [{start_size: 30}]}
  - {name: small, epochs: [{start_size: 12, selfing_rate: 0.5}]}
migrations:
  - {source: large, dest: small, rate: 0.05}
  - {source: small, dest: large, rate: 0.02}
""")
S, DOMINANCE = 0.2, 0.2
RUNS = 20_000
LONGEST = 5_000  # generations


def in_fwdpy11(deme):
    """Return the fraction of runs in which the mutant fixed, and its standard error.

    A scaling of 1 gives the fitnesses 1 + h s and 1 + s.
    """
    sizes = [int(each.epochs[0].start_size) for each in GRAPH.demes]
    parameters = fwdpy11.ModelParams(
        nregions=[],
        sregions=[],
        recregions=[],
        rates=(0, 0, 0),
        gvalue=fwdpy11.Multiplicative(scaling=1.0),
        demography=fwdpy11.ForwardDemesGraph.from_demes(GRAPH, burnin=LONGEST, burnin_is_exact=True),
        simlen=LONGEST,
        prune_selected=False,
    )
    random, copies = fwdpy11.GSLrng(1 + deme), 2 * sum(sizes)

    def count(population):
        """Return the number of copies of the mutant, from the genomes themselves."""
        return sum(genome.n for genome in population.haploid_genomes if genome.n and len(genome.smutations))

    founders = with_ancestry(sizes, parameters)
    fixed = 0
    for _ in range(RUNS):
        population = copy.deepcopy(founders)
        mutant = fwdpy11.NewMutationData(effect_size=S, dominance=DOMINANCE)
        assert population.add_mutation(random, ndescendants=1, deme=deme, data=mutant) is not None
        fwdpy11.evolvets(
            random, population, parameters, 100, stopping_criterion=lambda now, _: count(now) in (0, copies)
        )
        assert count(population) in (0, copies)
        fixed += count(population) == copies
    return fixed / RUNS, math.sqrt(fixed * (RUNS - fixed) / RUNS**3)


def with_ancestry(sizes, parameters):
    """Return a population with a genealogy, as a mutation has to be put on one of its branches."""
    population = fwdpy11.DiploidPopulation(sizes, 1.0)
    fwdpy11.evolvets(
        fwdpy11.GSLrng(0), population, parameters, 100, stopping_criterion=lambda now, _: now.generation > 500
    )
    return population


if __name__ == "__main__":
    heading("Diploids beside fwdpy11")
    model = sk.load(GRAPH, s=S, dominance=DOMINANCE)
    header(
        "mutant in", f"fwdpy11, {RUNS:,} runs", f"Skerry, {50 * RUNS:,} runs", "gap in standard errors", "speed ratio"
    )
    sk.simulate(model, mutant_in="large", runs=1)  # compiles
    worst = 0.0
    for deme, name in enumerate(model.names):
        theirs_took, (theirs, error) = timed(in_fwdpy11, deme)
        took, ours = timed(sk.simulate, model, mutant_in=name, runs=50 * RUNS, seed=1, threads=1)
        gap = (theirs - ours.Q) / math.hypot(error, ours.Q_se)
        worst = max(worst, abs(gap))
        row(name, f"{theirs:.4f} ± {error:.4f}", f"{ours.Q:.4f} ± {ours.Q_se:.4f}", gap, round(50 * theirs_took / took))
    sys.exit(worst > 4)
