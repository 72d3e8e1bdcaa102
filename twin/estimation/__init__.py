"""Estimate what no sensor measures: the feed's mix and each sorter's condition."""
