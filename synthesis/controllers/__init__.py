"""What runs the pumps: the policies of every method, and users' functions."""
