"""Cores and chains, the sweep, rounding, linear algebra, and the engine with its threads."""
