"""Effects on stage. They run in `worker` processes, of which `pool` keeps one spare, and `client`
says which plays what. `live/audio/workers.py` is the callback's side."""
