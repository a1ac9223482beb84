"""From the state of the estimator to messages that an operator can read."""
