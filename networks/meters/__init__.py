"""Readings: districts' meters over months, and an operator's tanks and pumps today."""
