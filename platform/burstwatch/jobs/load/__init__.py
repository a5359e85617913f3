"""Loading exports, logs and site files."""
