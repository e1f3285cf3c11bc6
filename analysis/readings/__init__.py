"""A policy's own controller, taken through an operator's readings in place of EPANET's."""
