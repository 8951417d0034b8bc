"""Tensors that are spread over MPI processes."""
