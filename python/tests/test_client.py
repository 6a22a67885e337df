import json
import socket
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime, timezone

import pytest

import vers

FUNDS = 1_000_000_000


def test_equal_payments_from_several_threads_are_each_paid_once_past_a_node_that_is_down(testnet):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        client = vers.Client([f"http://127.0.0.1:{closed.getsockname()[1]}", testnet.nodes[0]], genesis=testnet.genesis)
        with ThreadPoolExecutor() as threads:
            paid = list(threads.map(lambda _: client.pay(vers.Key.of_testnet("0.0"), "0.0", "0.1", 5), range(4)))
        assert sorted(found["transfer"]["nonce"] for found in paid) == [0, 1, 2, 3]
        assert client.account("0.0")["balance"] == FUNDS - 4 * (5 + 2)
        assert client.verified_account("0.1")["balance"] == FUNDS + 20

    with pytest.raises(vers.VersError) as raised:
        vers.Client(testnet.nodes[0]).pay(vers.Key.of_testnet("0.0"), "0.0", "0.1", 5, nonce=0)
    assert (raised.value.kind, raised.value.nonce) == ("already-paid", None)


def test_a_feed_that_is_resumed_gives_each_deposit_once_and_the_history_agrees(testnet):
    mirror, key = vers.Client(testnet.mirror), vers.Key.generate()
    invoice = mirror.pay(vers.Key.of_testnet("0.2"), "0.2", key.public, 100)["receiver"]
    seen, start = [], 1
    for amount in (1, 2, 3):
        mirror.pay(vers.Key.of_testnet("0.3"), "0.3", invoice, amount)
        for feed in mirror.follow(invoice, start):
            seen, start = seen + feed.transfers, feed.next
            if seen and seen[-1]["amount"] == amount:
                break
    assert [(entry["amount"], entry["balance"]) for entry in seen] == [(100, 100), (1, 101), (2, 103), (3, 106)]
    assert list(mirror.history(invoice, since=date(2020, 1, 1))) == seen
    assert list(mirror.history(invoice, until=datetime(2020, 1, 1, tzinfo=timezone.utc))) == []

    with pytest.raises(vers.VersError, match="mirror"):
        next(vers.Client(testnet.nodes[0]).follow(invoice))


def test_a_proof_verifies_here_and_with_the_command_and_not_once_it_is_changed(testnet):
    client = vers.Client(testnet.nodes[1])
    proof = client.payment_proof(client.pay(vers.Key.of_testnet("0.4"), "0.4", "0.5", 9)["hash"])
    assert vers.verify_payment(proof, testnet.genesis)["transfer"]["amount"] == 9
    (testnet.folder / "proof.json").write_text(json.dumps(proof))
    assert testnet("verify proof.json --genesis vers-testnet/genesis.json")["hash"] == proof["hash"]

    proof["transfer"]["amount"] = "90"
    with pytest.raises(vers.VersError) as raised:
        vers.verify_payment(proof, testnet.genesis)
    assert raised.value.kind == "unproven"


def test_a_read_is_not_verified_against_an_epoch_that_the_chain_lacks(testnet):
    with pytest.raises(vers.VersError, match="pinned"):
        vers.Client(testnet.nodes[0], genesis=testnet.genesis, epoch="07" * 32).verified_account("0.1")


def test_a_transfer_that_is_signed_by_hand_is_taken(testnet):
    client = vers.Client(testnet.nodes[2])
    signed = vers.Key.of_testnet("0.6").sign(client.status()["chain"], "0.6", "0.7", 1, nonce=5, fee=2)
    receipt = client.receipt(client.call("vers_submit", **signed))
    assert (receipt["state"], receipt["missing_nonce"]) == ("waiting", 0)
    assert client.call("vers_transfer", "07" * 32) is None


def test_a_key_is_saved_encrypted_and_an_exposed_one_gets_a_warning(tmp_path):
    key = vers.Key.generate()
    key.save(tmp_path / "locked", "a passphrase")
    assert vers.Key.load(tmp_path / "locked", "a passphrase").public == key.public
    with pytest.raises(vers.VersError, match="passphrase"):
        vers.Key.load(tmp_path / "locked", "another")

    key.save(tmp_path / "open")
    (tmp_path / "open").chmod(0o644)
    with pytest.warns(UserWarning, match="chmod"):
        vers.Key.load(tmp_path / "open")


def test_a_history_warns_when_its_period_may_begin_among_rounds_without_a_time(monkeypatch):
    page = {"transfers": [], "next": None, "undated_round": 10}
    monkeypatch.setattr(vers.Client, "_read", lambda *_: page)
    with pytest.warns(UserWarning, match="round 10 and some before it have no time"):
        assert list(vers.Client("http://127.0.0.1:1").history("0.1", since="2026-01-01")) == []
