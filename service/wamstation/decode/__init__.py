"""Decodes each transmission once: which aircraft are heard, and what they report of themselves."""
