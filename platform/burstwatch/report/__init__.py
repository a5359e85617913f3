"""What the views say about a site, as one HTML page and as GeoJSON."""
