"""An allele while it is rare: its lineages are then independent, whatever the migration."""
