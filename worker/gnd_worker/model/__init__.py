"""Networks, costs, plans, requests and replies: the models that schemas/ is made from."""
