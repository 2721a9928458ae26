"""Which readings are fresh and plausible, and what is the power balance?"""
