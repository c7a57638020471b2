"""Wide tables: labels down the side, labels across the top, counts inside."""
