"""The robust counterpart of a linear model, and the ways in which it is solved."""
