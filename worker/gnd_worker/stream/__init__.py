"""The worker: it answers the requests on a topic, and commits replies and state exactly once."""
