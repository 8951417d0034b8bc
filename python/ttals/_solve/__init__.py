"""From a tensor to a train."""
