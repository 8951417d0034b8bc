"""Sparse tensors, in memory or in an indexed file."""
