"""A run's inputs: power series, loads, weather and the built-in sites."""
