"""The verbs that join the stages, the plots and the command line."""
