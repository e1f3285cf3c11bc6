"""The closed loop in EPANET, and the record of what happened in it."""
