"""Arrays in binary files, whose cells go by position."""
