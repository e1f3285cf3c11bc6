"""Trials in EPANET, from which each method tightens its limits."""
