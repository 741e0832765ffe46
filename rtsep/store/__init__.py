"""What is kept on disk: presets, dictionaries, and writing whole or not at all."""
