"""The configuration file and the receiver list: reading them as people save them, and checking them."""
