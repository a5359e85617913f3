"""From a sensor's raw readings to a district's hourly balance."""
