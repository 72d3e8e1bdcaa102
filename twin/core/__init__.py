"""The types that cross the other packages, and a few helpers that all of them need."""
