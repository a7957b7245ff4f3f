"""The one owner of the active requests, the loads, and the index from resources to requests.

A request is in one of these states, and only a step in `steps.py` takes it to another:

| from | step | to |
|---|---|---|
| unknown | `admit` | placed |
| placed | `resize` | placed, with another demand |
| placed | `lift` | lifted: it keeps its row, but holds no load |
| lifted | `put_back` | placed, where it was or elsewhere |
| lifted | `park` | parked: lifted, and on no resource, until the others have moved |
| parked | `put_back` | placed |
| lifted, parked | `end` | finished |

Between two replies no request is merely lifted, and these hold:

1. A resource's load is the exact sum of the footprints of the placed requests.
2. Its cost, its prices and its room follow from that load alone.
3. The index lists a request under exactly the resources that it loads.
4. `Demands` and `ActiveEnds` count each placed or parked request once, at its present demand.
5. Once its reply is written, a request's stored row gives the same record as the ledger holds.

A step is taken only when it cannot fail, so a rejected message has changed nothing.
"""
