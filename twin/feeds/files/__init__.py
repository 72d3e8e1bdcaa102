"""Readings from files: recordings, historian exports and stop logs."""
