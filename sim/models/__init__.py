"""The plant's physics. The models decide nothing."""
