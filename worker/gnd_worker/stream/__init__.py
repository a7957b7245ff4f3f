"""The Kafka loop, ownership, recovery and client adapters."""
