"""Which solvers run, and with which parts, for each method on each kind of tensor.

Each kind has a class here. Its public methods are the recipes, named as `method` names them, and
its private ones choose the parts. No other file of the run, and no solver, asks for a kind.
"""
