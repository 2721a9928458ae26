"""An offline run: the control step against the plant model, and its results."""
