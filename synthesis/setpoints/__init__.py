"""Set points by tariff period: the parts of the day, the levels as numbers to search, and the policy."""
