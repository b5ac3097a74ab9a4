"""A slow, guarded idea of what a series normally does, against which every suspected change is judged.

A forecast follows a fall within a few periods, and a calibration learns any fault that it is shown often enough. The
baseline does neither: no value moves it by more than an ordinary one would, and it stands still during an episode.

`state` has its record. For each period, `reference` says what it expects, `chart` weighs the value, `recovery` follows
an open episode, and `learning` updates the rest. `watch` does these in order.
"""
