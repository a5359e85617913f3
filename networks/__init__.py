"""The project's own example networks and scenario files."""
