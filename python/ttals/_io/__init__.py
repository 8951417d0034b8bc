"""Reading and writing tensors, and the archives of trains and checkpoints."""
