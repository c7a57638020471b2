"""Batch runs: rules for a Makefile, and the recipes that they call."""
