"""The reserve: for each request and each failure that cuts it, a detour with room kept for it.

This is shared backup path protection (Kodialam and Lakshman, INFOCOM 2000). Only one failure is
reckoned with at a time, so failures share the room: a link needs its load, plus the most that any
one failure would add. The detours are the proof of the promise, and a real failure takes them.

`columns` numbers what can fill and what can fail, `book` keeps the sums, and `detours` mends them
after a change. `design` seeks fewer members to have on, by `trials`. The engine calls `reserve`.
"""
