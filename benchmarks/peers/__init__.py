"""Drivers for the other programs that fit this model. Each has a function `run`."""
