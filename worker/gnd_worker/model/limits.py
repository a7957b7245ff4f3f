"""Every limit on networks and messages. docs/messages.md lists them for users."""

MAX_MESSAGE_BYTES = 1_000_000
# Below Kafka's default of 1 MiB, with room for the key and copied headers.
MAX_REPLY_BYTES = 900_000
MAX_NESTING = 16
MAX_ID_LENGTH = 256
MAX_LIST_LENGTH = 20_000
MAX_METADATA_BYTES = 4096
MAX_VIA = 64
MAX_MEMBERS = 1024
MAX_TERMS = 16
MAX_ALPHA = 32.0
# Costs, loads and their sums stay this far below the largest float, so nothing overflows.
MAX_MAGNITUDE = 1e290
# How many ids of released, dropped, rejected and applied requests are remembered.
RETRY_WINDOW = 100_000
