"""Readings to figures: the pipeline, the line that follows the plant, and its records."""
