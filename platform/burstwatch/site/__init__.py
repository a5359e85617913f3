"""A site as its user describes it: the site file, the tables that it names, and its place on the network."""
