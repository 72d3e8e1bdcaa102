"""Bundled plants."""
