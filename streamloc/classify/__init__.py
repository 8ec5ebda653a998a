"""The fit and the classification: from a hump's bins to what explains them. Times are in samples.

It has no state and knows nothing of the stream.

    scene       what is to be explained
    evidence    the one measure by which explanations are compared
    pulses      releases: from the sources' own pulses, or from `forms`, with their `misfit`
    overlap     several releases
    artefacts   steps, a probe that was moved, bursts, oscillation and drift
    search      the explanation with the most evidence
"""
