"""System identification: experiments in EPANET, and the surrogate model of real pumps fitted to them."""
