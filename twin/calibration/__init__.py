"""Fit a plant file to samples, trials and stop logs. ``fitting.calibrate`` is the way in."""
