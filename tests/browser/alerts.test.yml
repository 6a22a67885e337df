# For `promtool test rules`. In each test, node `a` gives cause for the alert, and the other series come close to it.
rule_files: [../../docs/monitoring/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="vers",instance="a"}', values: 1 1 0x5 }
      - { series: 'up{job="vers",instance="b"}', values: 1 1 0 1x4 }
    alert_rule_test:
      - { alertname: VersNodeUnreachable, eval_time: 2m }
      - alertname: VersNodeUnreachable
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: vers, instance: a }
            exp_annotations:
              summary: Prometheus cannot reach a.

  - interval: 1m
    input_series:
      - { series: 'vers_forked{job="vers",instance="a"}', values: 0 0 1x3 }
      - { series: 'vers_forked{job="vers",instance="b"}', values: 0x5 }
    alert_rule_test:
      - { alertname: VersForked, eval_time: 1m }
      - alertname: VersForked
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, job: vers, instance: a }
            exp_annotations:
              summary: a has stopped at a fork, and waits for its operator.

  - interval: 1m
    input_series:
      - { series: 'vers_round{job="vers",instance="a"}', values: 0+100x5 500x10 }
      - { series: 'vers_round{job="vers",instance="b"}', values: 0+100x15 }
    alert_rule_test:
      - { alertname: VersRoundsStopped, eval_time: 9m }
      - alertname: VersRoundsStopped
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, job: vers, instance: a }
            exp_annotations:
              summary: a has had no final round for five minutes.

  - interval: 1m
    input_series:
      - { series: 'vers_live_keepers{job="vers",instance="a",shard="1"}', values: 2 1 0x5 }
      - { series: 'vers_live_keepers{job="vers",instance="a",shard="0"}', values: 2 1x6 }
    alert_rule_test:
      - { alertname: VersShardFrozen, eval_time: 2m }
      - alertname: VersShardFrozen
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: vers, instance: a, shard: "1" }
            exp_annotations:
              summary: a hears no keeper of shard 1, whose accounts cannot pay.

  - interval: 1m
    input_series:
      - { series: 'vers_duplicate_keys{job="vers",instance="a"}', values: 0 0 1x3 }
      - { series: 'vers_duplicate_keys{job="vers",instance="b"}', values: 0x5 }
    alert_rule_test:
      - { alertname: VersKeyRunsTwice, eval_time: 1m }
      - alertname: VersKeyRunsTwice
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, job: vers, instance: a }
            exp_annotations:
              summary: A peer of a runs in two places. `vers peers` has both addresses.

  - interval: 1m
    input_series:
      - { series: 'vers_conflicts_total{job="vers",instance="a",node="2"}', values: 0 0 1x3 }
      - { series: 'vers_conflicts_total{job="vers",instance="a",node="3"}', values: 7x5 }
    alert_rule_test:
      - { alertname: VersConflictingSignatures, eval_time: 1m }
      - alertname: VersConflictingSignatures
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, job: vers, instance: a, node: "2" }
            exp_annotations:
              summary: a has seen the key of node 2 contradict itself.

  - interval: 1m
    input_series:
      - { series: 'vers_member_up{job="vers",instance="a",node="2"}', values: 1 1 0x5 }
      - { series: 'vers_member_up{job="vers",instance="a",node="3"}', values: 1 1 0 1x4 }
    alert_rule_test:
      - { alertname: VersMemberDown, eval_time: 2m }
      - alertname: VersMemberDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning, job: vers, instance: a, node: "2" }
            exp_annotations:
              summary: Node 2 does not answer a.

  - interval: 1m
    input_series:
      - { series: 'vers_spare_nodes{job="vers",instance="a"}', values: 1 1 0x5 }
      - { series: 'vers_member_up{job="vers",instance="a",node="2"}', values: 1 1 0x5 }
      - { series: 'vers_spare_nodes{job="vers",instance="b"}', values: 0x7 }
      - { series: 'vers_member_up{job="vers",instance="b",node="2"}', values: 1x7 }
    alert_rule_test:
      - { alertname: VersNoSpareNode, eval_time: 2m }
      - alertname: VersNoSpareNode
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: vers, instance: a }
            exp_annotations:
              summary: Rounds stop if one more member fails, as a sees it.

  - interval: 1m
    input_series:
      - { series: 'vers_running{job="vers",instance="a"}', values: 1 0x15 }
      - { series: 'vers_running{job="vers",instance="b"}', values: 1 0x5 1x10 }
    alert_rule_test:
      - { alertname: VersNodeNotRunning, eval_time: 9m }
      - alertname: VersNodeNotRunning
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, job: vers, instance: a }
            exp_annotations:
              summary: a has not been running for ten minutes. `vers status` says why.

  - interval: 1m
    input_series:
      - { series: 'vers_member_missed_turns_total{job="vers",instance="a",node="2"}', values: 0+10x20 }
      - { series: 'vers_member_up{job="vers",instance="a",node="2"}', values: 1x20 }
      - { series: 'vers_member_missed_turns_total{job="vers",instance="a",node="3"}', values: 0+10x20 }
      - { series: 'vers_member_up{job="vers",instance="a",node="3"}', values: 0x20 }
    alert_rule_test:
      - { alertname: VersMemberMissesTurns, eval_time: 10m }
      - alertname: VersMemberMissesTurns
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, job: vers, instance: a, node: "2" }
            exp_annotations:
              summary: Node 2 answers a, but its blocks keep coming too late or not at all.

  - interval: 1m
    input_series:
      - { series: 'vers_liars_total{job="vers",instance="a"}', values: 0+3x20 }
      - { series: 'vers_liars_total{job="vers",instance="b"}', values: 0 1x20 }
    alert_rule_test:
      - { alertname: VersLiarsNamed, eval_time: 10m }
      - alertname: VersLiarsNamed
        eval_time: 18m
        exp_alerts:
          - exp_labels: { severity: warning, job: vers, instance: a }
            exp_annotations:
              summary: a keeps naming liars. `vers round` lists them.

  - interval: 1m
    input_series:
      - { series: 'vers_missed_rounds{job="vers",instance="a"}', values: 900x40 }
      - { series: 'vers_missed_rounds{job="vers",instance="b"}', values: 900-10x40 }
      - { series: 'vers_missed_rounds{job="vers",instance="c"}', values: 0x40 }
    alert_rule_test:
      - { alertname: VersHistoryStuck, eval_time: 29m }
      - alertname: VersHistoryStuck
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning, job: vers, instance: a }
            exp_annotations:
              summary: a lacks old rounds, and gets none from its peers.
