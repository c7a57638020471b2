"""The report: one self-contained page, or its main figure."""
