"""From spectra to the logits of masks: NMF, two neural networks and the similarity search."""
