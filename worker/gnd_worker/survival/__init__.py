"""Which links must be on, so that no one failure separates the ends of a request."""
