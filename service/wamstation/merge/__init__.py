"""One picture from several stations."""
