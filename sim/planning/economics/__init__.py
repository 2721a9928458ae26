"""What a plant costs and emits over its life."""
