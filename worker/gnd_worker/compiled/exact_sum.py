"""Sums without rounding error, so that taking a number out undoes putting it in.

A sum is a row of floats whose bits do not overlap, smallest first (Shewchuk, "Adaptive Precision
Floating-Point Arithmetic", 1997). Its value equals `math.fsum` of all that was added, unless that
takes more than six floats to hold, when the two smallest are merged.
"""

from gnd_worker.compiled.kernels import Floats, inlined

ROW_WIDTH = 8
# A row: how many numbers are in the sum, how many parts it has, then the parts.
MEMBERS, _PARTS, _FIRST = range(3)


@inlined
def add(sums: Floats, row: int, number: float) -> None:
    """Add to one of the sums."""
    end = _FIRST
    for column in range(_FIRST, _FIRST + int(sums[row, _PARTS])):
        part = sums[row, column]
        total = number + part
        virtual = total - number
        error = (number - (total - virtual)) + (part - virtual)
        if error != 0:
            sums[row, end] = error
            end += 1
        number = total
    if end == ROW_WIDTH:
        sums[row, _FIRST] += sums[row, _FIRST + 1]
        end -= 1
        for column in range(_FIRST + 1, end):
            sums[row, column] = sums[row, column + 1]
    if number != 0:
        sums[row, end] = number
        end += 1
    sums[row, _PARTS] = end - _FIRST


@inlined
def enter(sums: Floats, row: int, number: float) -> None:
    """Put a positive member in, or with its negative take it out. The last leaves a true 0."""
    sums[row, MEMBERS] += 1 if number > 0 else -1
    if sums[row, MEMBERS] == 0:
        sums[row, _PARTS] = 0
    else:
        add(sums, row, number)


@inlined
def value(sums: Floats, row: int) -> float:
    """The float nearest to one of the sums."""
    column = _FIRST + int(sums[row, _PARTS])
    total, error = 0.0, 0.0
    while column > _FIRST and error == 0:
        column -= 1
        before = total
        total = before + sums[row, column]
        error = sums[row, column] - (total - before)
    # Halfway between two floats, the parts below decide.
    if column > _FIRST and (error > 0) == (sums[row, column - 1] > 0):
        beyond = total + 2 * error
        if beyond - total == 2 * error:
            total = beyond
    return total
