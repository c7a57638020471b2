"""What users ask of a model: expected counts, the rank, and signs of trouble."""
