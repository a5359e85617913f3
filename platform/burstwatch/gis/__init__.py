"""A network made from GIS layers, for a utility that has no EPANET model."""
