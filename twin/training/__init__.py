"""Exercises for operators, and their scoring."""
