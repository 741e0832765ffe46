"""What moves a knob: the desk, MIDI maps and learn, and automation."""
