def solve_tail(solver, factors, free, violations, extrapolation, value):
    return [], value
