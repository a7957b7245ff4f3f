"""The best fractional solution without fixed costs, from an independent convex solver."""

import cvxpy

from tests.support.plain_model import PlainModel, random_network, terms_of, weight_on


def model_without_fixed_costs(rng):
    document = random_network(rng)
    for item in (*document["links"], *document["nodes"], *document["resources"]):
        item["cost"] = item["cost"] | {"sigma": 0}
    return PlainModel(document)


def convex_optimum(model, requests):
    loads, constraints = dict.fromkeys(model.costs, cvxpy.Constant(0)), []
    for request in requests:
        replies = model.replies(request)
        shares = cvxpy.Variable(len(replies), nonneg=True)
        constraints.append(cvxpy.sum(shares) == 1)
        for index, reply in enumerate(replies):
            for name in reply:
                loads[name] = loads[name] + weight_on(request, name) * shares[index]
    terms = [
        xi * loads[name] ** a for name, cost in model.costs.items() for xi, a in terms_of(cost)
    ]
    return cvxpy.Problem(cvxpy.Minimize(sum(terms)), constraints).solve()
