"""The clinic's own history of readings, energy and events."""
