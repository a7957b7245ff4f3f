"""How a reply is chosen. One module a policy."""
