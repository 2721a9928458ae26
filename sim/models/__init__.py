"""Physical models of the plant. They make no control decisions."""
