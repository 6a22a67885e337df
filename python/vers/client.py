"""Using a running chain: keys, payments, checked reads, and a mirror's history and feed.

Results are the RPC's own objects as dicts, except that amounts, fees, balances and nonces are integers. An account is a
string such as `"2.17"`.
"""

import json
import os
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any, NamedTuple, TypeAlias

from . import _native
from .errors import VersError

_Path: TypeAlias = str | os.PathLike[str]
_Object: TypeAlias = dict[str, Any]

# The keys whose values the RPC writes as decimal strings.
_DECIMALS = {
    "amount",
    "balance",
    "burned",
    "fee",
    "gap",
    "min_fee",
    "missing_nonce",
    "next_free_nonce",
    "nonce",
    "opening_balance",
    "opening_fee",
}


def _with_integers(found: _Object) -> _Object:
    return {key: int(value) if key in _DECIMALS and isinstance(value, str) else value for key, value in found.items()}


def _load(text: str) -> _Object:
    return dict(json.loads(text, object_hook=_with_integers))


def _time(moment: date | str | None) -> str | None:
    return moment.isoformat() if isinstance(moment, date) else moment


class Key:
    """An account owner's secret key. Make one with `generate`, `load` or `of_testnet`."""

    def __init__(self, key: _native.Key) -> None:
        self._key = key

    @classmethod
    def generate(cls) -> "Key":
        """A new random key."""
        return cls(_native.Key.generate())

    @classmethod
    def load(cls, path: _Path, passphrase: str | None = None) -> "Key":
        """The key in a file. If that is encrypted and no passphrase is given, one is found as `vers` finds it."""
        key, exposure = _native.Key.load(path, passphrase)
        if exposure is not None:
            warnings.warn(exposure, stacklevel=2)
        return cls(key)

    @classmethod
    def of_testnet(cls, account: str) -> "Key":
        """The key of a testnet's funded account, which anybody can derive."""
        return cls(_native.Key.of_testnet(account))

    def save(self, path: _Path, passphrase: str | None = None) -> None:
        """Writes the key to a new file that only its owner can read, encrypted if there is a passphrase."""
        self._key.save(path, passphrase)

    @property
    def public(self) -> str:
        """The public key, as hex."""
        return self._key.public()

    def sign(self, chain: str, sender: str, to: str, amount: int, *, nonce: int, fee: int = 0) -> _Object:
        """A signed transfer between two accounts of the chain with this id, as `vers_submit` takes it."""
        transfer = {"from": sender, "nonce": str(nonce), "to": {"account": to}, "amount": str(amount), "fee": str(fee)}
        return dict(json.loads(self._key.sign(json.dumps(transfer), chain)))

    def __repr__(self) -> str:
        return f"<Key {self.public}>"


class Feed(NamedTuple):
    """Some accounts' transfers in some whole rounds.

    Store `next` in the same database transaction as the transfers, and go on from it. Each transfer is then seen
    exactly once, whatever fails in between.
    """

    transfers: list[_Object]
    next: int


class Client:
    """A client of some nodes or mirrors. When one is out of reach, the next is asked.

    Args:
        urls: One URL, or several with the first choice first.
        genesis: The chain's genesis file, which `verified_account` needs.
        epoch: The hash of a recent epoch, so that the keys of older ones cannot forge a checked read.
        timeout: The seconds that one call may take.
        ca_cert: A PEM file of a certificate authority to trust beside the system's.
    """

    def __init__(
        self,
        urls: str | Iterable[str],
        *,
        genesis: _Path | None = None,
        epoch: str | None = None,
        timeout: float = 30,
        ca_cert: _Path | None = None,
    ) -> None:
        self._client = _native.Client([urls] if isinstance(urls, str) else list(urls), timeout, ca_cert, genesis, epoch)

    def call(self, method: str, *params: Any, **named: Any) -> Any:
        """Calls any RPC method, with parameters by position or by name, and gives its result as it comes."""
        if params and named:
            raise TypeError("give the parameters by position or by name, not both")
        return json.loads(self._client.call(method, json.dumps(named or params)))

    def _read(self, method: str, *params: Any) -> _Object:
        return _load(self._client.call(method, json.dumps(params)))

    def status(self) -> _Object:
        """How the node is doing."""
        return self._read("vers_status")

    def round(self, number: int | None = None) -> _Object:
        """A final round, or the last one."""
        return self._read("vers_round", number)

    def account(self, account: str) -> _Object:
        """An account, on the node's word."""
        return self._read("vers_account", account)

    def verified_account(self, account: str) -> _Object:
        """An account, checked from signed shares and from genesis. It holds as of its `round`."""
        return _load(self._client.verified_account(account))

    def receipt(self, hash: str) -> _Object:
        """Whether a transfer's `state` is `final`, `waiting` or `unknown`."""
        return self._read("vers_receipt", hash)

    def payment_proof(self, hash: str) -> _Object:
        """The proof that a transfer is final. `verify_payment` checks it, and so does `vers verify` as a JSON file."""
        return dict(self.call("vers_paymentProof", hash))

    def pay(
        self,
        key: Key,
        sender: str,
        to: str,
        amount: int,
        *,
        fee: int | None = None,
        nonce: int | None = None,
        shard: int | None = None,
        timeout: float = 60,
    ) -> _Object:
        """Makes one payment exactly once, waits until it is final, and gives its `hash`, `round` and `receiver`.

        If this raises a `VersError` that has a `nonce`, the transfer may still become final. Try again with that nonce,
        and at most one of the two is paid. Ctrl-C takes effect only once the payment has ended.

        Args:
            key: The key of the sender's owner.
            sender: The account that pays.
            to: An account, or a public key to open an account for.
            amount: What the receiver gets.
            fee: What the sender pays on top. By default it is the least that the chain asks.
            nonce: The only nonce to use. By default it is the sender's next.
            shard: The shard of a new account. By default it is the sender's.
            timeout: For how many seconds to try.
        """
        return _load(self._client.pay(key._key, sender, (to, shard), amount, fee, nonce, timeout))

    def history(
        self, account: str, since: date | str | None = None, until: date | str | None = None
    ) -> Iterator[_Object]:
        """An account's transfers from a mirror, oldest first, each with the `balance` after it.

        It warns if `since` or `until` may fall among rounds that have no time, since the period is then not exact.
        """
        first = 0
        while first is not None:
            page = self._read("vers_history", account, _time(since), _time(until), first, 1000)
            if first == 0 and page["undated_round"] is not None:
                undated = f"round {page['undated_round']} and some before it have no time"
                warnings.warn(f"{undated}, so they count as earlier than `since` and `until`", stacklevel=2)
            yield from page["transfers"]
            first = page["next"]

    def follow(self, accounts: str | Iterable[str], start: int = 1, *, pause: float = 0.2) -> Iterator[Feed]:
        """The transfers of these accounts from a mirror, from the round `start` on and without end.

        It waits out a mirror that is down or busy, and looks for new rounds every `pause` seconds. A feed may have no
        transfers, and only move `next` on.
        """
        followed = [accounts] if isinstance(accounts, str) else list(accounts)
        while True:
            try:
                feed = self._read("vers_feed", followed, start)
            except VersError as error:
                if not error.may_pass:
                    raise
            else:
                if feed["next"] > start:
                    start = feed["next"]
                    yield Feed(feed["transfers"], start)
                if start <= feed["round"]:
                    continue
            time.sleep(pause)


def verify_payment(proof: Mapping[str, Any], genesis: _Path, epoch: str | None = None) -> _Object:
    """Checks a proof of payment with no node, and gives the transfer and its round. A false one raises `VersError`.

    With the hash of a recent `epoch`, no signatures from before that epoch count.
    """
    return _load(_native.verify_payment(json.dumps(dict(proof)), genesis, epoch))
