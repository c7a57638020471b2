"""Counts by cell and gene."""
