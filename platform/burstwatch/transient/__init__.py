"""Water hammer, and locating a burst from its pressure wave."""
