"""Steps that the functions of the API are made of."""
