"""Offline studies: layouts, investment, uncertainty, pyrolysis and validation."""
