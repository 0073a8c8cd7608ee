"""The branching method: while an allele is rare its lineages are independent, whatever the migration."""
