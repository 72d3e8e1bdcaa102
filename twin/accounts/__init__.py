"""Figures from flows: purity and recovery, grades, cost and emissions, and fuel quality."""
