"""A whole fit: from the start, through the sweeps, to the result."""
