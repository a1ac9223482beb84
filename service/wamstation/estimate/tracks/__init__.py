"""The aircraft: finding them, following them, and giving them up."""
