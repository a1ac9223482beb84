"""Why a receiver's arrival times do not fit: explanations are fitted to its residuals, and compared."""
