"""Bytes from brokers and files into readings."""
