"""Fits on a Dask cluster: the same sweeps and kernels, with the nonzeros on the workers."""
