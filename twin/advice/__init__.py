"""Advice: settings that raise the margin, each product's next step, and the outcomes."""
