"""The compiled row machinery that every method stands on.

A method is a *job*: a named tuple of settings with a compiled `solve_row`. `batch` hands it rows,
`problem` gives it a row's gradient, Hessian and change of objective, and `dense` and `sparse`
do the arithmetic on the row's products.
"""
