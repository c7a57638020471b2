"""Making tensors, and telling them apart."""
