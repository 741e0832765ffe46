"""Splits and renders files: one job for each, batches of those, the demo and pictures."""
