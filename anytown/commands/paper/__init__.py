"""The paper's experiments, beside its printed figures."""
