"""A simulated plant with sensors, which stands in for a real one."""
