"""The functions of the Python API. Each joins reading, the mathematics and writing."""
