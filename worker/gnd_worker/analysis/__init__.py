"""Lower bounds, plans and policy comparison."""
