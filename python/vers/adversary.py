"""Attacks that react to what they see.

Each of an adversary's nodes runs the honest logic, and the adversary decides what becomes of all that the node would
send. It holds only those nodes' keys, and sees only what they receive.
"""

import json
from collections.abc import Iterable

from . import _native
from .coding import Vector, elements


class Message:
    """A message between nodes.

    Attributes:
        kind: As a scenario's rules name it, such as `block`, `report`, `proposal`, `prevote` or `request`.
        name: Its name on the wire, such as `Brief` or `GetView`.
        sender: The node that sent it, which may have passed on another's.
        signer: The node that signed it, if one did.
        round: The round that it is about, or else the one in which it was seen.
        shard: The shard of a block, of a piece or of evidence.
        attempt: The attempt of a proposal or a vote.
        sequence: How many reports its signer had made in the round before this report.
        hash: A block's hash, a report's tag, the outcome of a proposal or a vote, or what a request asks for.
        size: The bytes of its encoding, which `bytes(message)` gives.
    """

    def __init__(self, letter: _native.Letter) -> None:
        self._letter = letter
        self.sender, self.round, text = letter.describe()
        summary = json.loads(text)
        self.kind: str = summary["kind"]
        self.name: str = summary["name"]
        self.signer: int | None = summary["signer"]
        self.shard: int | None = summary["shard"]
        self.attempt: int | None = summary["attempt"]
        self.sequence: int | None = summary["sequence"]
        self.hash: str | None = summary["hash"]
        self.size: int = summary["bytes"]

    @property
    def values(self) -> list[int] | None:
        """A report's result, or the elements of a share."""
        return self._letter.values()

    def __bytes__(self) -> bytes:
        return self._letter.encode()

    def __repr__(self) -> str:
        return f"<{self.name} from node {self.sender} in round {self.round}>"


class Block:
    """A faulty leader's honest block, from which it can sign others.

    Attributes:
        round: The block's round.
        shard: Its shard.
    """

    def __init__(self, draft: _native.Draft) -> None:
        self._draft = draft
        self.round, self.shard = draft.place()

    def honest(self) -> Message:
        """The block as an honest leader would send it."""
        return Message(self._draft.honest())

    def version(self, number: int) -> Message:
        """A valid block that differs by one transfer from the honest one, and from every other version."""
        return Message(self._draft.version(number))

    def invalid(self, fault: str) -> Message:
        """The block with one bad transfer. `fault` is as in a scenario, such as `overspend` or `theft`."""
        return Message(self._draft.invalid(fault))


class Node:
    """One of the adversary's nodes. It can act only within the call that it was passed to.

    The methods that alter a message sign it again, and raise `ValueError` if another node is its signer.

    Attributes:
        index: The node's index.
        members: Every node's index, its own included.
        round: The round that it is in.
        time_ms: Its clock.
        proposer: The proposer of that round's first attempt.
    """

    def __init__(self, turn: _native.Turn) -> None:
        self._turn = turn
        self.index, self.members, self.round, self.time_ms, self.proposer = turn.describe()

    def send(self, message: Message, to: Iterable[int] | None = None, delay_ms: float = 0) -> None:
        """Sends any message that the adversary has seen or made to these nodes, or else to all members."""
        self._turn.send(message._letter, self.members if to is None else list(to), delay_ms)

    def with_values(self, message: Message, values: Vector) -> Message:
        """A report with another result, or a share with other elements."""
        return Message(self._turn.with_values(message._letter, elements(values)))

    def with_tag(self, report: Message, tag: str) -> Message:
        """A report with another tag, such as the `hash` of another node's report."""
        return Message(self._turn.with_tag(report._letter, tag))

    def with_vouches(self, report: Message, shards: Iterable[int]) -> Message:
        """A report that vouches for the signatures in these shards' blocks."""
        return Message(self._turn.with_vouches(report._letter, list(shards)))

    def with_outcome(self, vote: Message, outcome: str | None) -> Message:
        """A vote for the outcome with this hash, or for none."""
        return Message(self._turn.with_outcome(vote._letter, outcome))

    def decode(self, data: bytes) -> Message:
        """The message with this encoding, for any other change. Nothing in it is signed again."""
        return Message(self._turn.decode(bytes(data)))


class Adversary:
    """The base of an adversary, which behaves honestly until its methods are overridden.

    An exception in any of them ends the run, and reaches the caller of `simulate`. The same seed gives the same run, as
    long as the adversary draws any randomness from a seed of its own.

    Attributes:
        nodes: The nodes that it controls. They count against the chain's tolerance.
    """

    nodes: Iterable[int] = ()

    def lead(self, node: Node, block: Block) -> None:
        """Called when one of its nodes leads a shard. Only the nodes that are sent a block have one, the leader too."""
        node.send(block.honest())

    def receive(self, node: Node, message: Message) -> None:
        """Called when a message reaches one of its nodes, which then handles it as usual."""

    def send(self, node: Node, message: Message, to: list[int]) -> None:
        """Called when one of its nodes would send a message. Only what is given to `node.send` leaves the node."""
        node.send(message, to)


class _Bridge:
    """What the simulator calls. It wraps the arguments for the adversary."""

    def __init__(self, adversary: Adversary) -> None:
        self._adversary = adversary

    def lead(self, turn: _native.Turn, draft: _native.Draft) -> None:
        self._adversary.lead(Node(turn), Block(draft))

    def receive(self, turn: _native.Turn, letter: _native.Letter) -> None:
        self._adversary.receive(Node(turn), Message(letter))

    def send(self, turn: _native.Turn, letter: _native.Letter, to: list[int]) -> None:
        self._adversary.send(Node(turn), Message(letter), to)
