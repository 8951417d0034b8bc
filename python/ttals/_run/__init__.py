"""From checked arguments to a result: the choice of solvers, the loop and its checkpoints."""
