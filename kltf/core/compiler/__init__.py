"""How Python becomes machine code: compiling, caching, pointers and vectors."""
