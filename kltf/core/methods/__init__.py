"""The five methods, each in the file of its name, and the parts that they share."""
