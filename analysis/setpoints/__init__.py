"""The search for set points, on EPANET itself."""
