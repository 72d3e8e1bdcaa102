"""The tag map of a plant file: what a plant's own names mean to the twin."""

from twin.model.spec import Spec


class Tag(Spec):
    """One of the plant's values, and the signal that it stands for."""

    to: str
    """The signal, as ``source/signal``."""
