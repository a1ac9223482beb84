"""What a list of sites would give, before any of them has a feed."""
