"""Training, scoring, locating and tracking, and the verdicts on their alarms."""
