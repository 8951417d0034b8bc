"""Tensor trains, and what can be done with one."""
