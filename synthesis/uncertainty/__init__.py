"""Sets of demands, given or fitted to meter readings."""
