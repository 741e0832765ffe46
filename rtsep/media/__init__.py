"""Finds, reads and writes the sound of audio and video files, and their tags.

In: `reading` cuts a file into `parts`, and has `libsndfile` or `ffmpeg` decode each of them.
Out: `formats` says what a file can hold, and `writing` fills it, through `muxing` for FFmpeg's.
"""
