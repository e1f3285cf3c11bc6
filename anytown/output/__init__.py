"""What a study writes: folders, their provenance, and exported days."""
