"""Readings from an MQTT broker, and messages to it."""
