"""The adapter for kafka-python, the default client.

It reaches below the library's public surface, to guard against faults and to handle messages in
bulk. So the library's version is pinned, and tests/kafka/test_contract.py must pass on a new one.
"""
