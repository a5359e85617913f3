"""Advancing a site's methods in time order. Nothing here knows the database."""
