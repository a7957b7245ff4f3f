"""From a message's bytes to a checked request."""
