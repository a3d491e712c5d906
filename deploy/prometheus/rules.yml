groups:
  # These alerts carry only the group, the id and the finding. A storm that is renamed, or that moves to another
  # daemon, is then still the same alert. Its name and its link are looked up for the annotations.
  - name: stormdepth-curves
    rules:
      - alert: StormdepthUnusualCurve
        # Not for an episode whose findings all have rules of their own.
        expr: >-
          max by (group, id) (stormdepth_curve_alerting) == 1
          unless on (group, id) (
            stormdepth_curve_finding{finding=~"motion|intensity|outlook"}
            unless on (group, id) stormdepth_curve_finding{finding!~"motion|intensity|outlook"}
          )
        keep_firing_for: 10m # through a restart
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | label "name" }}{{ end }}
            ({{ $labels.id }}) is unusual
          description: >-
            Only {{ with printf "stormdepth_curve_p_value{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | value | humanizePercentage }}{{ end }}
            of the references in group {{ $labels.group }} are as far from their nearest analogs.
          link: &link >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ with . | first }}{{ or (label "page" .) (printf "http://%s" (label "instance" .)) }}{{ end }}{{ end }}/curve?group={{ urlquery $labels.group }}&id={{ urlquery $labels.id }}
          runbook: docs/runbook.md#stormdepthunusualcurve

      - alert: StormdepthOutlier
        expr: max by (group, id) (stormdepth_curve_alerting) == 2
        keep_firing_for: 10m
        labels:
          severity: critical
        annotations:
          summary: >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | label "name" }}{{ end }}
            ({{ $labels.id }}) is an outlier
          description: Its elastic depth has fallen below the whisker of group {{ $labels.group }}.
          link: *link
          runbook: docs/runbook.md#stormdepthoutlier

      - alert: StormdepthUnusualMotion
        expr: max by (group, id, finding) (stormdepth_curve_finding{finding="motion"})
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | label "name" }}{{ end }}
            ({{ $labels.id }}) is moving unusually
          description: Few references in group {{ $labels.group }} ever moved as strangely in 72 hours. Its page says how.
          link: *link
          runbook: docs/runbook.md#stormdepthunusualmotion

      - alert: StormdepthRapidIntensification
        expr: max by (group, id, finding) (stormdepth_curve_finding{finding="intensity"})
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | label "name" }}{{ end }}
            ({{ $labels.id }}) is strengthening unusually fast
          description: Few references in group {{ $labels.group }} ever gained as much wind in 24 hours.
          link: *link
          runbook: docs/runbook.md#stormdepthrapidintensification

      - alert: StormdepthOutlook
        expr: max by (group, id, finding) (stormdepth_curve_finding{finding="outlook"})
        keep_firing_for: 10m
        labels:
          severity: info
        annotations:
          summary: >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | label "name" }}{{ end }}
            ({{ $labels.id }}) is forecast to move unusually
          description: It has not been observed. The official forecast, or half of an ensemble, would be rare in group {{ $labels.group }}.
          link: *link
          runbook: docs/runbook.md#stormdepthoutlook

  - name: stormdepth-references
    rules:
      - alert: StormdepthGroupWarming
        expr: max by (group) (stormdepth_live_curves > 0 and stormdepth_warming == 1)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Live curves in group {{ $labels.group }} are not being judged
          description: The group has too few references. Load its history with --reference.
          runbook: docs/runbook.md#stormdepthgroupwarming

      - alert: StormdepthWhiskerAtZero
        expr: min by (group) (stormdepth_whisker{kind="amplitude"}) <= 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: No curve in group {{ $labels.group }} can be an outlier
          description: The amplitude whisker is at or below zero, and every depth is above that.
          runbook: docs/runbook.md#stormdepthwhiskeratzero

      # A group with no budget is held to 2%. An outlook foresees a motion finding, and has no budget of its own.
      - alert: StormdepthAlertRateHigh
        expr: >-
          sum by (group) (increase(stormdepth_alerts_total{event="raised"}[7d])) >= 5
          and
          sum by (group) (increase(stormdepth_alerts_total{event="raised"}[7d]))
          > 4 * clamp_min(
            sum by (group) (max by (group, finding) (stormdepth_finding_budget_ratio{finding!="outlook"}))
            or max by (group) (stormdepth_budget_ratio),
            0.02
          )
          * (sum by (group) (increase(stormdepth_finished_curves_total[7d])) + max by (group) (stormdepth_live_curves))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Group {{ $labels.group }} alerts far more often than its budget
          description: Over four times the budgeted share of the last week's curves raised an alert.
          runbook: docs/runbook.md#stormdepthalertratehigh

      - alert: StormdepthDrift
        expr: sum by (group) (increase(stormdepth_drifts_total[1h])) > 0
        labels:
          severity: info
        annotations:
          summary: The normal shape in group {{ $labels.group }} is moving
          description: New curves keep landing at the edge of the reference set.
          runbook: docs/runbook.md#stormdepthdrift

  - name: stormdepth-operations
    rules:
      - alert: StormdepthDown
        expr: >-
          up{job="stormdepth"} == 0
          or absent(up{job="stormdepth"})
          or (up{job="stormdepth-publisher"} == 0 and max_over_time(up{job="stormdepth-publisher"}[7d]) == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} is down"
          description: Prometheus cannot scrape {{ or $labels.instance "any daemon" }}, so storms may be going unjudged.
          runbook: docs/runbook.md#stormdepthdown

      - alert: StormdepthSourceDown
        expr: stormdepth_source_up == 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot reach its source, {{ $labels.source }}"
          description: It is waiting, and will go on by itself. /-/ready gives the cause.
          runbook: docs/runbook.md#stormdepthsourcedown

      - alert: StormdepthNotReady
        expr: stormdepth_ready == 0 unless on (job, instance) stormdepth_source_up == 0
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is up but not scoring"
          description: Its source answers, but it cannot restore or commit its state. /-/ready gives the cause.
          runbook: docs/runbook.md#stormdepthnotready

      - alert: StormdepthFeedStale
        expr: stormdepth_feed_state{state="stale"} == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: The feed of {{ $labels.instance }} is stale
          description: It answers, but a live storm's file is unreadable or gone, or no live storm has had a fix for 12 hours.
          runbook: docs/runbook.md#stormdepthfeedstale

      - alert: StormdepthLagGrowing
        expr: stormdepth_consumer_lag_messages > 100 and delta(stormdepth_consumer_lag_messages[10m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is falling behind on partition {{ $labels.partition }}"
          description: Messages arrive faster than they are scored.
          runbook: docs/runbook.md#stormdepthlaggrowing

      - alert: StormdepthRejectedMessages
        expr: sum by (reason) (increase(stormdepth_rejected_total[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: Messages are being rejected as {{ $labels.reason }}
          description: The log and the rejected topic give each one's position and cause.
          runbook: docs/runbook.md#stormdepthrejectedmessages
