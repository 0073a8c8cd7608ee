"""Finding the links in the cells of a table, which is a matrix or a list of edges."""
