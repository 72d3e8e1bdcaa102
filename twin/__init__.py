"""A digital twin of a waste-sorting plant."""
