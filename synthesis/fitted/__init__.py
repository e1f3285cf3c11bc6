"""Uncertainty learnt from meter readings."""
