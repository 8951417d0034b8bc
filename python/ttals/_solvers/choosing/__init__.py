"""Choosing the ranks and the order of a train, before its sweeps."""
