"""Time bins, and when to close them."""
