"""Where is the burst? The locators, and where to put loggers."""
