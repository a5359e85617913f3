"""Measurements too long for the tests. `make bench-NAME` runs NAME.py."""
