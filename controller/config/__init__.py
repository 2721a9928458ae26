"""The site file: its schema, its checks, and the wiring of its outputs."""
