"""What a water balance must allow for EPANET 2.2's own rounding."""

TRICKLE_M3H = 0.02  # EPANET takes 0.01 m³/h as no flow, and lets that much into a full tank
ROUNDING_S = 2  # EPANET moves a tank within a second of its limit onto it
