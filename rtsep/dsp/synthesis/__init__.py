"""From logits and knobs to audio."""
