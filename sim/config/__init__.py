"""The tables of the site file that only simulation and planning read."""
