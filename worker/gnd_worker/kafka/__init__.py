"""Kafka behind one interface, with an adapter for each client library. It knows no networks."""
