"""One fault a module, each with a function `propose(recording)` that returns a `Proposal` or None.

A module measures its fault, and puts two tests to it before it proposes anything:

    Premise           Does the redundancy that the measurement relies on hold in this capture?
    Identifiability   Could another scene explain the readings as well?

`judge` then applies the third test: whether the correction predicts held-out readings better.
"""
