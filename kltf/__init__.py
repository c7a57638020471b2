"""Poisson CP factorization of sparse count tensors."""
