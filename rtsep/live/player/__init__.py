"""Plays songs in place of the input."""
