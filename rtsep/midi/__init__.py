"""Private. What MIDI messages mean, whether they come from a port or from a file."""
