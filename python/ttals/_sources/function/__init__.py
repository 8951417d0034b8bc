"""Tensors whose entries a function computes."""
