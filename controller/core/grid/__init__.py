"""Is the grid usable, and is it wanted?"""
