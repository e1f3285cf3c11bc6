"""Stress tests: what consumers go through when pumps fail, a fire draws water or the model is wrong."""
