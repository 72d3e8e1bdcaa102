"""A followed line's figures for any period, as the dashboard and the shift report show them."""
