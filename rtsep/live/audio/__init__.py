"""The sound card: its process, its callback, and the memory that they share."""
