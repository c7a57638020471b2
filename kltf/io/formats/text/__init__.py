"""Delimited text: its dialect, its first row, and its body."""
