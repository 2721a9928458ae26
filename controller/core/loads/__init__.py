"""Which circuits are on, and is the dump load?"""
