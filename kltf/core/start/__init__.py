"""Where a fit begins: the paper's start, the default search, or an earlier model."""
