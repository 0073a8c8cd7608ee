"""The templates of a C99 file that needs only math.h. `writer.py` lists the values that they use."""

from ..program import C
from . import translate
from .writer import Language, SolverTemplates

# Once it has worked out the length of such an array, GCC 12 takes every use of it for one outside its scope.
_HEAD = """\
/*
$header
 * A z0 or a parameter out of range, or an undefined result, gives NaN.
 * Compile as C99, without -ffast-math, and link with -lm.
 */
#include <math.h>

#if defined(__GNUC__) && __GNUC__ >= 12 && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wdangling-pointer" /* a false alarm on arrays of variable length */
#endif

$kernels"""

_RANGE_CHECK = """\
/* Return whether the parameters are in the model's range. */
static int sk_in_range($declared) {
$prologue$steps    return $results >= 0.0;
}"""

_COEFFICIENT = """\
double $name($declared) {
    if (!sk_in_range($parameters)) return NAN;
$prologue$steps    return $results;
}"""

_POLYNOMIAL = SolverTemplates(
    inputs="""\
/* Put the coefficients of Phi in sk_c, and return log(N^2/b1); or NaN if anything is out of range. */
static double sk_scaled(double *sk_c, double z0$more_declared) {
$prologue$steps    const double sk_values[] = {$results};
    for (int sk_k = 0; sk_k <= $degree; sk_k++) {
        if (!(fabs(sk_values[sk_k]) < 1e100)) return NAN;
        sk_c[sk_k] = sk_k == 0 ? 0.0 : sk_values[sk_k];
    }
    return z0 >= 0.0 && z0 <= 1.0 ? sk_values[0] : NAN;
}""",
    log_odds="sk_log_odds(z0, sk_c, $degree)",
    log_time="sk_scale + sk_log_time(z0, sk_c, $degree, (const double[]){1.0}, 0, $outcome)",
    solution="""\
double $name(double z0$more_declared) {
    if (!sk_in_range($parameters)) return NAN;
    double sk_c[$degree + 1];
    const double sk_scale = sk_scaled(sk_c, z0$more);
    return isnan(sk_scale) ? NAN : $call;
}""",
)

_PROFILE = SolverTemplates(
    inputs="""\
/* Compute Phi' and b at one frequency. */
static void sk_profile(double *sk_ratio, double *sk_b, double sk_z$more_declared) {
    (void)sk_z;
$prologue$steps    const double sk_values[] = {$results};
    *sk_ratio = sk_values[0];
    *sk_b = sk_values[1];
}

/* Return the log odds against fixation for a negative outcome, or else the log of a time; NaN if out of range. */
static double sk_solved(double z0, int sk_outcome$more_declared) {
    double sk_edges[$most_pieces + 1] = {0.0}, sk_width = 1.0;
    double sk_ratios[$most_pieces * sk_ORDER], sk_b_values[$most_pieces * sk_ORDER];
    int sk_count = 0;
    while (sk_edges[sk_count] < 1.0) {
        const int sk_first = sk_count * sk_ORDER;
        if (!(z0 >= 0.0 && z0 <= 1.0) || sk_width < $narrowest || sk_count == $most_pieces) return NAN;
        for (int sk_k = 0; sk_k < sk_ORDER; sk_k++) {
            const double sk_z = sk_edges[sk_count] + sk_width * sk_NODES[sk_k];
            sk_profile(sk_ratios + sk_first + sk_k, sk_b_values + sk_first + sk_k, sk_z$more);
        }
        if (sk_is_resolved(sk_ratios, sk_b_values, sk_first) > 0.0) {
            sk_edges[sk_count + 1] = sk_edges[sk_count] + sk_width;
            sk_count++;
            sk_width = sk_next_width(sk_edges[sk_count], sk_width);
        } else {
            sk_width /= 2.0;
        }
    }
    return sk_solved_in_pieces(z0, sk_edges, sk_count, sk_ratios, sk_b_values, sk_outcome);
}""",
    log_odds="sk_solved(z0, -1$more)",
    log_time="sk_solved(z0, $outcome$more)",
    solution="""\
double $name(double z0$more_declared) {
    if (!sk_in_range($parameters)) return NAN;
    return $call;
}""",
)

LANGUAGE = Language(
    dialect=C,
    public_name="skerry_{}".format,  # C has one namespace for the functions of a whole program
    head=_HEAD,
    comment=" * ",
    kernels=lambda in_pieces: translate.C(in_pieces).source(),
    declaration="double $name",
    no_parameters="void",
    prologue="(void)$name;",  # every function takes all the parameters, and a compiler would warn of unused ones
    step="const double $name = $value;",
    range_check=_RANGE_CHECK,
    coefficient=_COEFFICIENT,
    polynomial=_POLYNOMIAL,
    profile=_PROFILE,
)
