"""The search for the cheapest plant that serves the load. Start at optimiser.py."""
