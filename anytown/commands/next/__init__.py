"""`anytown next`: what to pump in the coming period."""
