"""From connections and bytes to receptions."""
