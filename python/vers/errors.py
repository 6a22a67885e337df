"""How a call to a node, a payment or a check of a proof fails."""


class VersError(Exception):
    """A failure of the client. A bad argument raises `ValueError` or `TypeError` instead.

    Attributes:
        kind: A fixed word, the same as in the JSON errors of the `vers` command, such as `unreachable` or `refused`.
        may_pass: Whether the same call may work later.
        hash: The hash of the transfer that the error is about, if any.
        nonce: The nonce of a transfer that was signed and may still become final. Give it to `pay` when you try
            again, or both transfers may be paid.
    """

    def __init__(
        self, message: str, kind: str, may_pass: bool = False, hash: str | None = None, nonce: int | None = None
    ) -> None:
        super().__init__(message, kind, may_pass, hash, nonce)
        self.kind = kind
        self.may_pass = may_pass
        self.hash = hash
        self.nonce = nonce

    def __str__(self) -> str:
        return str(self.args[0])
