"""`anytown schedule`: the cheapest day for known demand."""
