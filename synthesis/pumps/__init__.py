"""Real pumps: a model measured in EPANET, its robust policy, and the on and off times that follow from it."""
