"""The figures of a period, and the one way to choose a period."""
