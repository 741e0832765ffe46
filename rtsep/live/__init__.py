"""The live host: audio device, MIDI ports, effects bridge, recorder and screen."""
