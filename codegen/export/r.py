"""The templates of an R script that needs only base R. `writer.py` lists the values that they use."""

from ..program import R
from . import translate
from .writer import Language, SolverTemplates

_HEAD = """\
$header
# Arguments are recycled. It needs only base R.

$kernels"""

_RANGE_CHECK = """\
sk_margin = function($declared) {
$prologue$steps    $results
}

sk_require_range = function(...) {
    if (!isTRUE(all(suppressWarnings(sk_margin(...)) >= 0))) stop("$out_of_range")
}"""

_COEFFICIENT = """\
$name = function($declared) {
    sk_require_range($parameters)
$prologue$steps    $results
}"""

# The kernels take one point at a time. `sk_each` checks the arguments, and maps a solution over them.
_POLYNOMIAL = SolverTemplates(
    inputs="""\
sk_scaled = function($declared) {
$prologue$steps    cbind($results)
}

sk_each = function(f, z0, scaled) {
    if (!isTRUE(all(z0 >= 0, z0 <= 1, abs(scaled) < 1e100))) stop("$out_of_range")
    scaled = unname(scaled)
    mapply(function(z, k) f(z, c(0, scaled[k, -1]), scaled[k, 1]), z0, seq_len(nrow(scaled)))
}""",
    log_odds="sk_log_odds(z0, c, $degree)",
    log_time="scale + sk_log_time(z0, c, $degree, 1, 0, $outcome)",
    solution="""\
$name = function(z0$more_declared) {
    sk_require_range($parameters)
    sk_each(function(z0, c, scale) $call, z0, sk_scaled($parameters))
}""",
)

# The pieces of a profile are chosen anew at each point.
_PROFILE = SolverTemplates(
    inputs="""\
sk_profile = function(sk_z$more_declared) {
$prologue$steps    cbind(sk_z, $results)
}

sk_solved = function(z0, outcome, ...) {
    edges = 0
    ratios = b_values = numeric(0)
    width = 1
    while (max(edges) < 1) {
        if (!isTRUE(z0 >= 0 && z0 <= 1) || width < $narrowest || length(edges) > $most_pieces) {
            stop("$out_of_range")
        }
        values = suppressWarnings(sk_profile(max(edges) + width * sk_NODES, ...))
        if (all(is.finite(values)) && sk_is_resolved(values[, 2], values[, 3], 0) > 0) {
            edges = c(edges, max(edges) + width)
            ratios = c(ratios, values[, 2])
            b_values = c(b_values, values[, 3])
            width = sk_next_width(max(edges), width)
        } else {
            width = width / 2
        }
    }
    unname(sk_solved_in_pieces(z0, edges, length(edges) - 1, ratios, b_values, outcome))
}""",
    log_odds="sk_solved(z0, -1$more)",
    log_time="sk_solved(z0, $outcome$more)",
    solution="""\
$name = function(z0$more_declared) {
    sk_require_range($parameters)
    mapply(function(z0$more_declared) $call, z0$more)
}""",
)

LANGUAGE = Language(
    dialect=R,
    public_name=lambda name: "T_mean" if name == "T" else name,  # a function T would hide R's short form of TRUE
    head=_HEAD,
    comment="# ",
    kernels=lambda in_pieces: translate.R(in_pieces).source(),
    prologue="$name = as.double($name)",
    range_check=_RANGE_CHECK,
    coefficient=_COEFFICIENT,
    polynomial=_POLYNOMIAL,
    profile=_PROFILE,
)
