import numpy as np, os
from kltf.core.methods.whole_block import Gain
from kltf.core.rows.batch import VALUE
P=dict(share=.3,budget=3,leap=1,tight=1,mem=1.0,most=1.0)
def solve_tail(solver, factors, free, violations, extrapolation, value):
    e=solver.engine; tol=1e-4
    hot={m:np.flatnonzero(violations[m]>tol*P["mem"]) for m in free}
    share=sum(e.lengths[m][hot[m]].sum() for m in free)/(e.nonzeros*len(free))
    if share>P["share"] or not P["budget"]: return [], value
    ups=[]; job=solver.job
    solver.job=job._replace(search=job.search._replace(tol=job.search.tol*P["tight"]))
    over=0.02+sum(e.shape)/e.nonzeros
    for k in range(int(P["budget"]/(share+over+(.2 if P["leap"] else 0)))):
        u=[solver.update(factors,m,hot[m]) for m in free if len(hot[m])]
        ups+=u; value+=sum(x.change for x in u)
        if not any(x.steps for x in u): break
        if P["leap"]: value=extrapolation.attempt(factors,value)
    solver.job=job
    if not P["leap"]: extrapolation.forget(factors)
    return ups,value
