"""Private. Audio files: reading, writing, batches and pictures."""
