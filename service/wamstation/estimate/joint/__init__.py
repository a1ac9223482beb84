"""The patent's filter: the measurement, its information form, and the two halves of the joint Gaussian."""
