"""Pyrolysis and carbonisation of a product."""
