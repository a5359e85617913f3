"""A site's sensors on its network, as every method that uses the hydraulic model sees them."""
