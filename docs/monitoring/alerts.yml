# Prometheus alert rules for Vers. List this file under `rule_files`, and scrape each node's RPC port as the job `vers`.
groups:
  - name: vers
    rules:
      - alert: VersNodeUnreachable
        expr: up{job="vers"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Prometheus cannot reach {{ $labels.instance }}.

      - alert: VersForked
        expr: vers_forked == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has stopped at a fork, and waits for its operator."

      # An idle chain has a round every `idle_ms`. If that is over five minutes, lengthen this range.
      - alert: VersRoundsStopped
        expr: changes(vers_round[5m]) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has had no final round for five minutes."

      - alert: VersShardFrozen
        expr: vers_live_keepers == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} hears no keeper of shard {{ $labels.shard }}, whose accounts cannot pay."

      - alert: VersKeyRunsTwice
        expr: vers_duplicate_keys > 0
        labels: { severity: critical }
        annotations:
          summary: A peer of {{ $labels.instance }} runs in two places. `vers peers` has both addresses.

      - alert: VersConflictingSignatures
        expr: increase(vers_conflicts_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has seen the key of node {{ $labels.node }} contradict itself."

      - alert: VersMemberDown
        expr: vers_member_up == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} does not answer {{ $labels.instance }}.

      # A chain that tolerates no fault never has a spare node, so this asks for a member that is down too.
      - alert: VersNoSpareNode
        expr: vers_spare_nodes == 0 and on (instance) vers_member_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Rounds stop if one more member fails, as {{ $labels.instance }} sees it.

      - alert: VersNodeNotRunning
        expr: vers_running == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has not been running for ten minutes. `vers status` says why."

      - alert: VersMemberMissesTurns
        expr: increase(vers_member_missed_turns_total[10m]) > 20 and vers_member_up == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} answers {{ $labels.instance }}, but its blocks keep coming too late or not at all.

      - alert: VersLiarsNamed
        expr: increase(vers_liars_total[10m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps naming liars. `vers round` lists them."

      - alert: VersHistoryStuck
        expr: vers_missed_rounds > 0 and delta(vers_missed_rounds[30m]) >= 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} lacks old rounds, and gets none from its peers."
