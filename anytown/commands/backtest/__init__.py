"""`anytown backtest`: the model, and a policy, on recorded days."""
