"""Results in sentences, and as the summary for programs."""
