"""One network's requests, from bytes to replies. It does no I/O and reads no clock.

`reading` checks a message, `rules` decide what it changes, the `ledger` makes the change, and
`writing` tells of it. `runs` takes common messages through the same ledger and writer in bulk.
"""
