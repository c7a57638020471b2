"""From the columns of a table, whatever holds it, to a tensor."""
