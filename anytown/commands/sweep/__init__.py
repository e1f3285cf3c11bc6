"""Many studies at once: grids of settings, in local processes or on a cluster."""
