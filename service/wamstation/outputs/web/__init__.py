"""Everything served over HTTP: the display, its data, and monitoring."""
