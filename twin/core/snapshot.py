"""State as plain data, from which a run resumes, forks or rewinds."""

from typing import Any

Snapshot = dict[str, Any]
"""A tree of dictionaries with text keys, whose leaves are JSON values or NumPy arrays.

Arrays are values of dictionaries, never items of lists. Floats may be infinite. A snapshot
shares nothing with the object that it was taken from.
"""
