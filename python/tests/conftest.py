import json
import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
VERS = os.environ.get("VERS", ROOT / "target/debug/vers")


class Shell:
    """A folder to run `vers` in."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, words):
        done = subprocess.run([VERS, *words.split(), "--json"], cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)


@pytest.fixture
def shell(tmp_path):
    return Shell(tmp_path)


@pytest.fixture(scope="module")
def testnet(tmp_path_factory):
    """Four real nodes with fees, and a mirror."""
    shell = Shell(tmp_path_factory.mktemp("testnet"))
    shell("testnet up --detach --mirror --nodes 4 --shards 1 --min-fee 2 --idle-ms 100")
    try:
        status = shell("testnet status")
        shell.nodes = [node["rpc"] for node in status["nodes"]]
        shell.mirror = status["mirror"]["rpc"]
        shell.genesis = shell.folder / "vers-testnet/genesis.json"
        yield shell
    finally:
        shell("testnet down")
