"""Every empirical constant of the theories and of their error estimates.

None is derived, and none was fitted by regression. Each was set by hand, by comparing the theory with the exact chain
or the simulator on development models. The benchmark named above each group judges it on models that played no part in
that; `make accuracy` runs them all, and must be run again after any change here.

Limits on cost, guards against rounding and the 3% at which a warning is given are not calibrated, and are not here.
"""

# These change Q or T themselves, so the branching method is semi-empirical, and so is the refined method's T.
# Judged by benchmarks/accuracy_larger.py and accuracy_map.py.

WELL_MIXED_POWER = 2  # of 1 - F_ST: how far each gene copy counts as if it were alone in its deme
CARRIED_SURPLUS_POWER = 1 / 2  # of the weight of weak selection: how far one end's surplus reverses at the other
REFUGE_POWER = 1 / 2  # of the weight of a tie between two invaders: how far the weaker holds more than a refuge
LOW_MIGRATION_MIN_FST = 0.2  # from which the low-migration limit corrects the result
LOW_MIGRATION_ONSET = 3  # the slope in F_ST with which that correction to Q sets in
LOW_MIGRATION_POWER = 2  # of F_ST: the weight of that limit in T and in the errors
RARITY_SCALES = (2.5, 10.0)  # an allele is rare up to about z = 1/scale; half the gap between the two is an error
RARE_FREQUENCY = 0.07  # the initial frequency up to which an allele's first generations are corrected for
RARE_FREQUENCY_POWER = 4  # how sharply that ends
COMMON_ALLELE_UNCERTAINTY = 0.1  # of the time for which a common allele is rare: a smaller gain is not believed
NEGLIGIBLE_EARLY_TIME = 1e-3  # of T: a smaller correction is left out of the refined method's
DIVERGENCE_FACTOR = 2  # by which the last terms of a series in s must exceed its smallest for it to be cut
LEAST_VARIANCE_FACTOR = 0.05  # of b(z) over b(0): an order in s that lowers it further is not used
LARGEST_LOW_MIGRATION_CORRECTION = 3  # in the log odds of fixation, and in log T
MANY_IMMIGRANTS = 500  # in a generation: where every deme gets so many, none keeps its own chain
LASTING_EXPONENT = 10  # where the c of both alleles is above this, their polymorphism counts as lasting
SMALL_DEMES_MIN_FST = 0.1  # above which establishment is that of the demes' own chains
NOTICEABLE_IN_ESTABLISHMENT = 0.01  # of the largest: the least change by those chains that is reported

# The errors of the paper's method and of the refined one.
# Judged by benchmarks/accuracy.py and accuracy_larger.py.

WELL_SEPARATED = 0.05  # F_ST, displacement and 1/separation, below which the reduction needs no cross-check
EARLY_TIME_UNCERTAINTY = 0.2  # of the correction to T for the time in which a rare allele is still local
MOST_CHANGE_IN_VARIANCE = 0.5  # that its first order in s is taken to make
MOST_INBREEDING = 2  # times F: local inbreeding divides b1 by at most 1 plus this
SECOND_ORDER_IN_F = 1 / 2  # times F**2: the error in the times beyond the first correction
SWEEP_CROSSING_WEIGHT = 0.5  # the fraction of a sweep's time to cross the network that a diffusion misses
LOW_REPRODUCTIVE_VALUE = 0.1  # of an individual, over the mean: below it, a deme only follows the others
NEXT_ORDER_RATIO = 3  # times a lone correction: the ratio of the next to it, but from NEXT_ORDER_FLOOR to 1
NEXT_ORDER_FLOOR = 0.3
EARLIER_CHANGE_WEIGHT = 1 / 4  # of the change that the order before made, in the error of an order
CONVERGED_ORDER = 3  # from which a series counts as converged, if its errors are below the next two
CONVERGED_IN_LOG_Q = 0.01
CONVERGED_IN_LOG_T = 0.1
CROSS_CHECK_FACTOR = 2  # times its estimate: by how much a theory that checks another may itself be off
FEW_STAY = 0.25  # of a deme's offspring: up to this, F_ST allows for modes that change sign in each generation
LEAST_SOJOURN = 0.5  # of the time to leave a deme: the floor of its sojourn time, where that is from random probes

# The errors of the branching method. A sensitivity variant that is not listed has the weight 1.
# Judged by benchmarks/accuracy_larger.py and default.py.

BOTH_INVADE_WEIGHT = 1 / 4  # of the two variants in which two invaders contest all demes alike
COMMON_ALLELE_WEIGHT = 1 / 4  # of that in which a common allele's demes count as among residents
FULL_DEMES_WEIGHT = 1 / 2  # of that in which demes are full or empty after all
RETURNS_WEIGHT = 1 / 8  # of that in which lineages return to a deme
FIRST_ORDER_WEIGHT = 1 / 2  # of the two in which the exact first order counts fully, and not at all
UNSEEN_BARRIER_WEIGHT = 1 / 2  # of the barrier that two invaders may have beyond the diffusion's, in log T
COMMON_TIME_WEIGHT = 1 / 2  # of the correction to T that is left out for a common allele
TIME_STEP_ERROR = 0.005  # the relative error of the steps that follow a branching process in time
NEGLIGIBLE_WEAK_SELECTION = 1e-4  # the weight of weak selection up to which the errors of a reduction do not count

# The errors of the diffusion of the model's own rates.
# Judged by benchmarks/default.py and gallery.py.

SELECTION_IN_LAG = 1 / 2  # the weight of selection beside genetic drift, in how far z moves while a fast mode decays
INDUCED_DRIFT_WEIGHT = 2  # of the next order, in the noise-induced drift
COPIES_FOR_FULL_DELAY = 4  # from which an initial state off the manifold takes the whole of its return time
LINGERING_STAGES_WEIGHT = 1 / 3  # of the time for which an allele's last copies linger in its slowest stage
SETTLED_DISTANCE = 0.03  # the relative distance from the manifold within which a transient has ended
TRANSIENT_DELAY_WEIGHT = 1 / 4  # of the duration of a transient, in the error of the times
MOST_EARLY_FLUCTUATION = 1 / 2  # of the gene copies: how far genetic drift is taken to move them during a transient
GRID_ERROR = 1e-3  # the relative error of a tabulated time: half a cell beside the initial state, in a strong sweep
STATIONARY_DISPLACEMENT_WEIGHT = 1 / 2  # of the displacement, among the terms that the stationary density neglects
