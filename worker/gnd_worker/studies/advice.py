"""Which policy to use, given how each did."""

from collections.abc import Sequence

from gnd_worker.policies.names import PolicyName
from gnd_worker.studies.comparison import Outcome

# Those with a proven worst case come first, and of them the one that needs no plan.
_PREFERENCE = (
    PolicyName.PRIMAL_DUAL,
    PolicyName.PLANNED,
    PolicyName.GREEDY,
    PolicyName.SHORTEST_PATH,
)
_AS_GOOD = 1.005


def recommend(outcomes: Sequence[Outcome], by_mean: bool) -> tuple[PolicyName, str]:
    """The cheapest of the policies that reject fewest and keep requests whole, and why.

    With releases the cost at the end says little, so `by_mean` judges by the mean over the stream.
    """
    whole = {outcome.policy: outcome for outcome in outcomes if not outcome.splits_requests}
    cost = {policy: o.mean_cost if by_mean else o.cost for policy, o in whole.items()}
    fewest = min(outcome.rejected for outcome in whole.values())
    fit = [policy for policy in _PREFERENCE if whole[policy].rejected == fewest]
    least = min(cost[policy] for policy in fit)
    best = next(policy for policy in fit if cost[policy] <= _AS_GOOD * least)

    default, costs = PolicyName.PRIMAL_DUAL, "costs on average" if by_mean else "costs"
    if default not in fit:
        reason = f"it rejects {fewest:,} requests, and {default} {whole[default].rejected:,}"
    elif best is default:
        others = "none that rejects as few" if len(fit) < len(whole) else "no other"
        reason = f"it needs no plan, and {others} {costs} clearly less with whole requests"
    else:
        reason = f"it {costs} {1 - cost[best] / cost[default]:.1%} less than {default}"
    text = f"Use {best}: {reason}."
    if whole[best].hindsight:
        text += (
            " Its plan saw this very recording, so check it on another: `gnd plan` on one day,"
            " `gnd compare --plan` on the next."
        )
    elif best in (PolicyName.GREEDY, PolicyName.SHORTEST_PATH):
        text += " It has no proven worst case, so compare again when the traffic changes."
    return best, text
