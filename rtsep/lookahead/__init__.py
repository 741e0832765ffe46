"""`latency="offline"`: the engine's drums, improved by looking both ways across the song."""
