"""Weather: read from a file, or synthesised from monthly means."""
