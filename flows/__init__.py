"""Prefect flows and their schedules: thin wrappers over the jobs."""
