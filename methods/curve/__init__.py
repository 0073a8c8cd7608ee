"""The reduction to a curve of equilibria in doubles, for demes that count several kinds: reactions, and diploids."""
