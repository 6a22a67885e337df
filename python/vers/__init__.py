"""Vers: a sharded blockchain in which every node checks every shard, from a coded share of the state.

- `vers.coding` is the coding library, for any polynomial function.
- `simulate` and `sweep` run networks in the deterministic simulator, and an `Adversary` attacks one.
- `Client` and `Key` use a running chain.
"""

from . import _native, coding
from .adversary import Adversary, Block, Message, Node
from .client import Client, Feed, Key, verify_payment
from .errors import VersError
from .simulation import built_in, built_in_names, simulate, sweep

__version__: str = _native.VERSION
__all__ = [
    "Adversary",
    "Block",
    "Client",
    "Feed",
    "Key",
    "Message",
    "Node",
    "VersError",
    "built_in",
    "built_in_names",
    "coding",
    "simulate",
    "sweep",
    "verify_payment",
]
