"""One partition of the requests: taking it over, deciding a batch and committing it."""
