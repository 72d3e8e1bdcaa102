"""Mass through time: SimPy processes around one compiled step."""
