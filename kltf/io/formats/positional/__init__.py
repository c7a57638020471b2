"""Text whose indices are positions, and the files that label them."""
