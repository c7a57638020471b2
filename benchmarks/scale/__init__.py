"""`make bench-scale`: large tensors on one machine, and on a cluster."""
