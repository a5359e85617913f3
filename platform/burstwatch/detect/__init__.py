"""Is there a burst? The detectors, and the policy that turns their hourly scores into alarms."""
