"""The ODE and the moment equations of a model whose rates jump at thresholds on the counts.

A path crosses a threshold, or is held on it by the rates on both sides. It then slides, with the mixture of the two
that keeps it there (Filippov's solution): an emptied compartment loses just what it gains.
"""
