"""A leader waits until the proposer has reported on one version of its block, and only then deals a second."""

import vers


class LateVersion(vers.Adversary):
    """Node 3 gives half of the nodes nothing at first, so that the round cannot end without them."""

    nodes = (3,)

    def __init__(self) -> None:
        self.held: dict[int, tuple[vers.Message, list[int]]] = {}

    def lead(self, node: vers.Node, block: vers.Block) -> None:
        """Deals the first version to the proposer's half, and holds the second back."""
        early = [other for other in node.members if other % 2 == node.proposer % 2]
        node.send(block.version(0), early)
        self.held[block.round] = (block.version(1), [other for other in node.members if other not in early])

    def receive(self, node: vers.Node, message: vers.Message) -> None:
        """Deals the second version once the proposer's report is in."""
        if message.kind == "report" and message.signer == node.proposer and message.round in self.held:
            print(f"at {node.time_ms} ms, the proposer has reported in round {message.round}")
            node.send(*self.held.pop(message.round))


if __name__ == "__main__":
    report = vers.simulate({"rounds": 2, "load": {"transfers_per_round": 20}}, adversary=LateVersion())
    for found in report["rounds"]:
        verdicts = [shard["verdict"] for shard in found["verdicts"]]
        print(f"round {found['round']}: groups {found['groups']}, {verdicts}, jailed {found['jailed']}")
    print("passed" if report["passed"] else report["failures"])
