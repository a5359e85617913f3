"""Following all of a town's leaks at once, while its model is calibrated."""
