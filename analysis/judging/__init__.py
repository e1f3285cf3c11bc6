"""Whether a run is good enough, and what it saves beside a rival."""
