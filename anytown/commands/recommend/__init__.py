"""`anytown recommend`: what to change, and what that saves."""
