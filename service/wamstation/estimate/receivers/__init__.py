"""What is learnt of each receiver: its noise, its GPS lock, and what has happened to it."""
