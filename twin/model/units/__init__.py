"""One file for each kind of unit. ``twin.model.kinds`` finds every class with a ``kind``."""
