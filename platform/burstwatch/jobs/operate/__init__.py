"""Status, notifications, backup, retention and the report."""
