"""From samples to events. Unless a name says otherwise, times here are in samples.

A sample meets the stages in this order:

    timeline    one sample a slot
    cleaning    spikes, and readings out of range
    ring        the ring buffer
    low_pass    the anti-alias filter, and decimation into octaves
    noise       the noise estimate
    bank        the sliding filter bank
    trigger     peaks over the noise, which wait in `alarms`
    look        an alarm's `outline`, its `frame` of bins, and their fit by `streamloc.classify`
    removal     what was explained leaves the ring
    measure     a release becomes a sighting
    report      a sighting is located, and becomes an event
    sweep       a hump of clear `prominence` that gave no event is reported too
"""
