"""How far geometric height exceeds pressure altitude, from place to place."""
