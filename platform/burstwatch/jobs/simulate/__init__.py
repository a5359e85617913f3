"""Scenarios, trials and the demonstration."""
