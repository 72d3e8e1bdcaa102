"""Alarms: what is wrong with a line, and the life of each alarm from raised to cleared."""
