"""Rebuilds the dictionaries that ship with rtsep. See presets/README.md."""
