"""`anytown fit`: an uncertainty set and forecasts from meter readings."""
