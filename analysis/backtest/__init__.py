"""Recorded days: each zone's real demand, the pumps as they ran, and how far the model agrees."""
