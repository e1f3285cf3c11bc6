"""The paper's reduction: one tank, and stations whose flows are injected."""
