"""The papers' whole-file methods: one file each, behind `separation.separate`."""
