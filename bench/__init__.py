"""Measures rtsep beside its peers. Run `python -m bench --help`."""
