"""Economic model predictive control (MPC) of real pumps."""
