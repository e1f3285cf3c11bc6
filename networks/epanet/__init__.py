"""EPANET itself: the binding to its library, and a network that runs in it."""
