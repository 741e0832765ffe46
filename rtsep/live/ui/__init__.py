"""Private. What the performer sees."""
