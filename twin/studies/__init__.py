"""Questions put to a plant: what-if, calibration, layout search, validation."""
