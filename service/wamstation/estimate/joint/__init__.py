"""The Kalman filter of clocks and aircraft together, kept as p(shared state) × ∏ p(aircraft | shared state)."""
