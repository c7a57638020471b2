"""Tables and logs that are no delimited text."""
