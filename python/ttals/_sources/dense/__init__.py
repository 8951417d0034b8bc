"""Dense tensors, in memory, mapped or in chunks."""
