"""Requests as a fluid, which the bound and the planner both work on."""
