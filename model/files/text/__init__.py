"""Splitting a text file into the cells of a table."""
