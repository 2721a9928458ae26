"""The control step and the plant at an hourly step, restated for many designs at once."""
