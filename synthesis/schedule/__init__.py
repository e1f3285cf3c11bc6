"""The cheapest pump schedule for one day of known demand."""
