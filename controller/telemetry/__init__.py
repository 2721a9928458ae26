"""What the daemon records and reports: history, MQTT and metrics. Control depends on none of it."""
