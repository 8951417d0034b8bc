"""What every layer uses, and that needs nothing of the engine."""
