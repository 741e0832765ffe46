"""Builds the engine into a VST3 that needs no Python."""
