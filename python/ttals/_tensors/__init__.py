"""The public kinds of tensor, and the conversion of whatever the user passes into a source."""
