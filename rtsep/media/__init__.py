"""Private. Finds, reads and writes audio files and their tags."""
