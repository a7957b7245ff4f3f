"""The adapter for kafka-python.

It reaches below the library's public surface, to guard against faults and to handle messages in
bulk. So the library's version is pinned, and tests/stream/test_contract.py must pass on a new one.
"""
