"""Trains dictionaries, for `rtsep learn` and for the recipe. It needs the `learn` extra.

Every part is trained on the error of the drums' waveform, and on features that the engine itself
has worked out, so there is no second front end to keep in step. `model/` has the PyTorch twins.

    NMF and the band GRU   `examples` -> `fit`, with `band_loss`
    the sub-band LSTM      `rollout` -> `crops` -> `lstm_loss`
    the offline CNNs       `offline_loss`

`descent` takes the steps. `recordings` and `soundcheck` are `rtsep learn`. `synth/` makes music.
"""
