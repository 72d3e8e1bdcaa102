"""Figures as text, tables, charts and report pages."""
