"""A vectorised model of the controller and the plant at an hourly step, for the fast estimate."""
