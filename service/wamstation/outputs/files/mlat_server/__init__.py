"""The files that mlat-server writes, for the pages and scripts that are built on them."""
