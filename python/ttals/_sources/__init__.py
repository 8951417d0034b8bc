"""Each kind of tensor as the solvers see it. protocols.py says what a solver may ask of one."""
