"""Electricity prices: by hour, by band or by date, with charges on peak power."""
