"""From a text file to the cells of a table."""
