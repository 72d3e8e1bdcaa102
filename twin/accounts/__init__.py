"""Flows into figures: purity and recovery, cost and emissions, fuel quality and pyrolysis."""
