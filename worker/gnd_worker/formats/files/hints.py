"""What a user says about a file, to settle what the file leaves open."""

from typing import Literal

Direction = Literal["directed", "undirected", "duplex"]
