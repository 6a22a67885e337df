import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT

import vers

SMALL = {"rounds": 2, "network": {"nodes": 7, "shards": 2}, "load": {"transfers_per_round": 3}}


def adversary(nodes=(0,), **methods):
    return type("Scripted", (vers.Adversary,), {"nodes": nodes, **methods})()


def test_a_run_gives_what_the_command_prints(shell):
    printed = shell("scenario run discrepancy --sim --seed 7")
    assert vers.simulate(vers.built_in("discrepancy"), seed=7) == vers.simulate("discrepancy", 7) == printed


def test_a_dict_is_the_same_scenario_as_its_text(tmp_path):
    attack = {"kind": "discrepancy", "shards": np.array([1]), "versions": np.int64(3)}
    text = 'rounds = 1\nattack = [{ kind = "discrepancy", shards = [1], versions = 3 }]'
    report = vers.simulate({"rounds": 1, "attack": [attack]}, html=tmp_path / "page", trace=tmp_path / "trace")
    assert report == vers.simulate(text) and report["rounds"][0]["groups"] == [4, 4, 4]
    assert "<svg" in (tmp_path / "page").read_text()
    lines = [json.loads(line) for line in (tmp_path / "trace").read_text().splitlines()]
    assert (
        sum(line["event"] == "receive" and line["round"] == 1 for line in lines)
        == report["rounds"][0]["traffic"]["messages"]
    )


def test_a_sweep_gives_the_commands_rows(shell):
    rows = vers.sweep("discrepancy", {"network.nodes": range(4, 13, 8), "attack.0.shards": [[0], [0, 1]]})
    assert rows == shell("scenario sweep discrepancy --vary network.nodes=4,12 attack.0.shards=[0],[0,1]")["rows"]


def test_the_example_deals_its_second_version_after_the_proposers_report():
    example = ROOT / "python/examples/late_version.py"
    assert len(example.read_text().splitlines()) < 40
    said = subprocess.run([sys.executable, example], capture_output=True, text=True, check=True).stdout
    assert "the proposer has reported in round 2" in said
    assert said.endswith("round 2: groups [6, 6], ['equivocated', 'accepted', 'accepted'], jailed [3]\npassed\n")


def test_an_adversary_sees_only_what_its_own_nodes_receive_and_the_same_seed_gives_the_same_run():
    def run(seed):
        seen = []
        watcher = adversary(
            (5, 6), receive=lambda _, node, message: seen.append((node.index, node.time_ms, bytes(message)))
        )
        return vers.simulate(SMALL, seed, watcher), seen

    report, seen = run(1)
    assert report["passed"] and {index for index, *_ in seen} == {5, 6}
    assert run(1) == (report, seen) and run(2)[1] != seen


def test_an_adversary_may_drop_delay_and_alter():
    def send(_, node, message, to):
        if message.kind != "report":
            node.send(node.decode(bytes(message)), to, delay_ms=3)
        elif message.round == 1:
            node.send(node.with_values(message, [value + 1 for value in message.values]), to)

    report = vers.simulate(
        SMALL, adversary=adversary(send=send, lead=lambda _, node, block: node.send(block.invalid("theft")))
    )
    first, second = report["rounds"]
    assert report["passed"], report["failures"]
    assert (first["liars"], first["verdicts"][0]["reason"], second["groups"]) == ([0], "wrong-owner", [6])


def test_an_adversary_cannot_sign_for_an_honest_node():
    def sign_anew(_, node, message):
        if message.kind == "report":
            node.with_tag(message, "00" * 32)

    with pytest.raises(ValueError, match="node 0 cannot sign for node"):
        vers.simulate(SMALL, adversary=adversary(receive=sign_anew))

    def change_bytes(_, node, message):
        if message.kind == "report":
            data = bytearray(bytes(message))
            data[60] ^= 1
            forged = node.decode(data)
            assert forged.signer == message.signer and forged.values != message.values
            node.send(forged)

    report = vers.simulate(SMALL, adversary=adversary(receive=change_bytes))
    assert report["passed"] and [found["liars"] for found in report["rounds"]] == [[], []]


@pytest.mark.parametrize("method", ["lead", "receive", "send"])
def test_an_adversarys_exception_reaches_the_caller(method):
    error = KeyError("mine")

    def fail(*_):
        raise error

    with pytest.raises(KeyError) as raised:
        vers.simulate(SMALL, adversary=adversary(**{method: fail}))
    assert raised.value is error and raised.traceback[-1].name == "fail"


def test_a_node_cannot_act_after_its_call():
    nodes = []

    def keep(_, node, message):
        nodes.append(node)
        nodes[0].send(message, [])

    with pytest.raises(RuntimeError, match="only within the call"):
        vers.simulate(SMALL, adversary=adversary(receive=keep))


def test_ctrl_c_stops_a_long_run():
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.2)
    with pytest.raises(KeyboardInterrupt):
        vers.simulate({"rounds": 100_000})
    signal.signal(signal.SIGALRM, previous)


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        (({"rounds": 1, "netwrok": {}},), ValueError, "did you mean `network`"),
        (({"rounds": 1, "network": {"nodes": 2}},), ValueError, "nodes"),
        ((5,), TypeError, "TOML text or a dict"),
        ((SMALL, 1, adversary(nodes=())), ValueError, "controls no node"),
        ((SMALL, 1, adversary(nodes=(7,))), ValueError, "no node 7"),
        ((SMALL, 1, adversary(lead=lambda _, node, block: node.send(block.honest(), [9]))), ValueError, "no member"),
        (
            (SMALL, 1, adversary(lead=lambda _, node, block: node.send(block.honest(), None, -1))),
            ValueError,
            "negative",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, error, cause):
    with pytest.raises(error, match=cause):
        vers.simulate(*arguments)
