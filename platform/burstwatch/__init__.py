"""Burstwatch finds bursts in water mains from a utility's meter exports."""
