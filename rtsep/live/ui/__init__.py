"""What the performer sees."""
