"""From the cells of a table to links: whether it is a matrix or a list of edges, and where its parts are."""
