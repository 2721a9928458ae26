"""Is the generator wanted, and at what power?"""
