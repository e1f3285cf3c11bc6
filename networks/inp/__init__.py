"""INP files: reading one for what it means, and writing one."""
