"""Private. Fits dictionaries to the separation error. Needs the `learn` extra."""
