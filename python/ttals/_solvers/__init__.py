"""The solvers. solver.py is their interface, and settings.py holds their tuned numbers."""
