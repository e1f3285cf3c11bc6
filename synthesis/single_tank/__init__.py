"""The paper's aggregation: one tank, and stations whose flows are injected."""
