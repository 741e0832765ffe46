"""Makes music whose stems are known: for the demo, for soundchecks and for training."""
