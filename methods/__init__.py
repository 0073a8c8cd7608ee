"""Numbers from theory: the reduction and its corrections, branching processes, error estimates and the predictors."""
