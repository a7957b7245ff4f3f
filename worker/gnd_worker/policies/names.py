"""The one list of policies. This module loads without numba."""

from enum import StrEnum


class PolicyName(StrEnum):
    """Each is the `POLICY` of the module of its name. docs/algorithm.md describes them."""

    PRIMAL_DUAL = "primal-dual"
    PLANNED = "planned"
    GREEDY = "greedy"
    SHORTEST_PATH = "shortest-path"
    FRACTIONAL = "fractional"
    ADAPTIVE = "adaptive"


BASELINE = PolicyName.SHORTEST_PATH
"""What networks do without this product, and so what a saving is measured against."""
SELF_PLANNING = PolicyName.ADAPTIVE
"""The one for traffic that comes and goes, when there is no plan."""


def default_policy(has_plan: bool) -> PolicyName:
    return PolicyName.PLANNED if has_plan else PolicyName.PRIMAL_DUAL
