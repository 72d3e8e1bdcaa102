"""Flows into figures: purity, recovery, grades and prices."""
