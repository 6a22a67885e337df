#!/usr/bin/env bash
# Follows docs/guides/operator.md on four hosts, each a network namespace, until a transfer is final.
# It needs Linux, root and iproute2. No packet leaves the namespaces.
#
#   sudo scripts/namespaces.sh target/release/vers
set -euo pipefail

vers=$(realpath "${1:?give the path of the vers binary}")
hosts=(0 1 2 3)
net=vers-$$
nodes=()
work=$(mktemp -d)
cd "$work"

clean_up() {
    kill "${nodes[@]}" 2>/dev/null || true
    wait
    for name in "${hosts[@]}" switch; do ip netns delete "$net-$name" 2>/dev/null || true; done
    rm -rf "$work"
}
trap clean_up EXIT

# Runs vers on a host, in that host's own folder.
on() { (cd "host$1" && exec ip netns exec "$net-$1" "$vers" "${@:2}"); }

await() {
    for _ in {1..600}; do "$@" >/dev/null 2>&1 && return; sleep 0.1; done
    echo "gave up waiting for: $*" >&2
    tail host*/log >&2
    return 1
}

ip netns add "$net-switch"
ip -n "$net-switch" link add switch up type bridge
for n in "${hosts[@]}"; do
    mkdir "host$n"
    ip netns add "$net-$n"
    ip -n "$net-switch" link add "port$n" up master switch type veth peer eth0 netns "$net-$n"
    ip -n "$net-$n" address add "192.0.2.1$n/24" dev eth0
    ip -n "$net-$n" link set eth0 up
    ip -n "$net-$n" link set lo up
done

echo "1. Make a key on each host"
keys=()
for n in "${hosts[@]}"; do keys+=(--node "$(on "$n" key new node/node.key)"); done

echo "2. Assemble one genesis"
alice=$(on 3 key new alice.key)
bob=$(on 2 key new bob.key)
printf 'shard,owner,balance\n0,%s,1000\n0,%s,0\n' "$alice" "$bob" >host0/accounts.csv
on 0 genesis "${keys[@]}" --shards 1 --accounts accounts.csv
for n in "${hosts[@]:1}"; do cp host0/genesis.json "host$n"; done

echo "3. Start each node"
for n in "${hosts[@]}"; do
    on "$n" node init --home node --genesis genesis.json --listen 0.0.0.0:7100 \
        --rpc-listen 127.0.0.1:7200 --bootstrap 192.0.2.10:7100
    ip netns exec "$net-$n" "$vers" node run --home "host$n/node" 2>"host$n/log" &
    nodes+=($!)
done

# Hosts 1 to 3 were told of host 0 alone.
knows_all() { [ "$(on "$1" peers --home node | grep -c 192.0.2.)" = 3 ]; }
for n in "${hosts[@]}"; do await knows_all "$n"; done

echo "4. Send a transfer"
on 3 send --home node --key alice.key --from 0.0 --to 0.1 --amount 250
has_arrived() { on 2 account 0.1 --home node --json | grep '"balance": "250"'; }
await has_arrived
on 2 account 0.1 --home node
