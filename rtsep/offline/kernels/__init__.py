"""The inner loops of the offline correction. `offline/compiled.py` is how Python calls them."""
