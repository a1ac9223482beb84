"""The aircraft that are heard, and what they say about themselves."""
