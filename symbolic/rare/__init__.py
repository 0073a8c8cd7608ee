"""Limits in which the reduction does not hold: a rare allele, and rare migration."""
