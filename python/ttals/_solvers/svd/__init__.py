"""TT-SVD and randomized TT-SVD, which have no sweeps."""
