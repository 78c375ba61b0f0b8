"""One description of an optimal-control problem, and two solvers for it."""
