"""What a run meets: demands and disturbances."""
