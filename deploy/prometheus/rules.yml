# increase() misses what a counter had reached at its first scrape, and after a restart one that is back where it was.
# So the rules on counters also count the whole value of a series that is new, or whose process is.
groups:
  # These alerts carry only the group, the id and the finding. A storm that is renamed, or that moves to another
  # daemon, is then still the same alert. Its name, its headline and its link are looked up for the annotations,
  # which may change without making a new alert.
  # No alert starts while its curve has low priority. An alert that has started goes on whatever the priority is,
  # because Alertmanager would notify again if the alert ended and came back.
  - name: stormdepth-curves
    rules:
      - alert: StormdepthUnusualCurve
        # Not for an episode whose findings all have rules of their own.
        expr: >-
          max by (group, id) (stormdepth_curve_alerting) == 1
          unless on (group, id) (
            stormdepth_curve_finding{finding=~"motion|intensity|outlook|stall|strength"}
            unless on (group, id) stormdepth_curve_finding{finding!~"motion|intensity|outlook|stall|strength"}
          )
          unless on (group, id) (
            stormdepth_curve_priority == 1 unless on (group, id) last_over_time(ALERTS{alertname="StormdepthUnusualCurve"}[10m])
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
            of the references in group {{ $labels.group }} are as far from the references most like them.
          headline: &headline >-
            {{ with printf "stormdepth_curve_headline{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | label "headline" }}{{ end }}
          link: &link >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ with . | first }}{{ or (label "page" .) (printf "http://%s" (label "instance" .)) }}{{ end }}{{ end }}/curve?group={{ urlquery $labels.group }}&id={{ urlquery $labels.id }}
          runbook: docs/runbook.md#stormdepthunusualcurve

      - alert: StormdepthOutlier
        expr: >-
          max by (group, id) (stormdepth_curve_alerting) == 2
          unless on (group, id) (
            stormdepth_curve_priority == 1 unless on (group, id) last_over_time(ALERTS{alertname="StormdepthOutlier"}[10m])
          )
        keep_firing_for: 10m
        labels:
          severity: critical
        annotations:
          summary: >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | label "name" }}{{ end }}
            ({{ $labels.id }}) is an outlier
          description: Its elastic depth has fallen below the whisker of group {{ $labels.group }}.
          headline: *headline
          link: *link
          runbook: docs/runbook.md#stormdepthoutlier

      - alert: StormdepthUnusualMotion
        expr: >-
          max by (group, id, finding) (stormdepth_curve_finding{finding="motion"})
          unless on (group, id) (
            stormdepth_curve_priority == 1 unless on (group, id) last_over_time(ALERTS{alertname="StormdepthUnusualMotion"}[10m])
          )
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | label "name" }}{{ end }}
            ({{ $labels.id }}) is moving unusually
          description: Few references in group {{ $labels.group }} ever moved as strangely in 72 hours. Its page says how.
          headline: *headline
          link: *link
          runbook: docs/runbook.md#stormdepthunusualmotion

      - alert: StormdepthRapidIntensification
        expr: >-
          max by (group, id, finding) (stormdepth_curve_finding{finding="intensity"})
          unless on (group, id) (
            stormdepth_curve_priority == 1 unless on (group, id) last_over_time(ALERTS{alertname="StormdepthRapidIntensification"}[10m])
          )
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | label "name" }}{{ end }}
            ({{ $labels.id }}) is strengthening unusually fast
          description: Few references in group {{ $labels.group }} ever gained as much wind in 24 hours.
          headline: *headline
          link: *link
          runbook: docs/runbook.md#stormdepthrapidintensification

      - alert: StormdepthOutlook
        expr: >-
          max by (group, id, finding) (stormdepth_curve_finding{finding="outlook"})
          unless on (group, id) (
            stormdepth_curve_priority == 1 unless on (group, id) last_over_time(ALERTS{alertname="StormdepthOutlook"}[10m])
          )
        keep_firing_for: 10m
        labels:
          severity: info
        annotations:
          summary: >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | label "name" }}{{ end }}
            ({{ $labels.id }}) is forecast to do something unusual
          description: It has not been observed. The official forecast, or half of an ensemble, would be rare in group {{ $labels.group }}.
          headline: *headline
          link: *link
          runbook: docs/runbook.md#stormdepthoutlook

      - alert: StormdepthStall
        expr: >-
          max by (group, id, finding) (stormdepth_curve_finding{finding="stall"})
          unless on (group, id) (
            stormdepth_curve_priority == 1 unless on (group, id) last_over_time(ALERTS{alertname="StormdepthStall"}[10m])
          )
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | label "name" }}{{ end }}
            ({{ $labels.id }}) has stalled
          description: Few references in group {{ $labels.group }} ever stayed near one place for as long with such winds.
          headline: *headline
          link: *link
          runbook: docs/runbook.md#stormdepthstall

      - alert: StormdepthUnusualStrength
        expr: >-
          max by (group, id, finding) (stormdepth_curve_finding{finding="strength"})
          unless on (group, id) (
            stormdepth_curve_priority == 1 unless on (group, id) last_over_time(ALERTS{alertname="StormdepthUnusualStrength"}[10m])
          )
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | label "name" }}{{ end }}
            ({{ $labels.id }}) is unusually strong for its place and date
          description: Few references in group {{ $labels.group }} ever stood out as much from the storms of their place and date.
          headline: *headline
          link: *link
          runbook: docs/runbook.md#stormdepthunusualstrength

      # This lasts for two days after the priority was last high, so that a storm that skirts a coast pages only once.
      - alert: StormdepthHighPriority
        expr: >-
          max by (group, id) (max_over_time(stormdepth_curve_priority[2d])) == 3
          and on (group, id) stormdepth_curve_alerting > 0
          unless on (group) stormdepth_group_degraded
        keep_firing_for: 10m
        labels:
          severity: critical
          priority: high
        annotations:
          summary: >-
            {{ with printf "stormdepth_curve_info{group=%q,id=%q}" $labels.group $labels.id | query }}{{ . | first | label "name" }}{{ end }}
            ({{ $labels.id }}) has high priority
          description: It is doing something rare, and is or will be near land as a hurricane, or near one of your places.
          headline: *headline
          link: *link
          runbook: docs/runbook.md#stormdepthhighpriority

      # This is the one page for a machine. It has no id, because it is about many cycles.
      - alert: StormdepthDegradation
        expr: max by (group) (stormdepth_group_degraded) == 1
        keep_firing_for: 10m
        labels:
          severity: critical
          priority: high
        annotations:
          summary: "{{ $labels.group }} has a lasting fault"
          description: So many of its latest cycles are unusual that chance cannot explain them. Its page says since when, in which sensor, and how the fault has grown.
          headline: >-
            {{ with printf "stormdepth_curve_headline{group=%q} and on (group, id) stormdepth_curve_finding{finding='degradation'}" $labels.group | query }}{{ . | first | label "headline" }}{{ end }}
          link: >-
            {{ with printf "stormdepth_group_degraded{group=%q}" $labels.group | query }}{{ with . | first }}{{ or (label "page" .) (printf "http://%s" (label "instance" .)) }}{{ end }}{{ end }}/?group={{ urlquery $labels.group }}
          runbook: docs/runbook.md#stormdepthdegradation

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

      # A group with no budget is held to 2%. An outlook and a degradation add no share of their own, and a
      # degraded group is already reported.
      - alert: StormdepthAlertRateHigh
        expr: >-
          sum by (group) (
            (
              stormdepth_alerts_total{event="raised"} unless last_over_time(stormdepth_alerts_total{event="raised"}[1d] offset 7d)
              or stormdepth_alerts_total{event="raised"} and on (job, instance) time() - process_start_time_seconds < 604800
            ) unless stormdepth_alerts_total{event="raised"} < increase(stormdepth_alerts_total{event="raised"}[7d])
            or increase(stormdepth_alerts_total{event="raised"}[7d])
          ) >= 5
          > 4 * clamp_min(
            sum by (group) (max by (group, finding) (stormdepth_finding_budget_ratio{finding!~"outlook|degradation"}))
            or max by (group) (stormdepth_budget_ratio),
            0.02
          )
          * (max by (group) (stormdepth_live_curves) + sum by (group) (
            (
              stormdepth_finished_curves_total unless last_over_time(stormdepth_finished_curves_total[1d] offset 7d)
              or stormdepth_finished_curves_total and on (job, instance) time() - process_start_time_seconds < 604800
            ) unless stormdepth_finished_curves_total < increase(stormdepth_finished_curves_total[7d])
            or increase(stormdepth_finished_curves_total[7d])
          ))
          unless on (group) max_over_time(stormdepth_group_degraded[7d]) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Group {{ $labels.group }} alerts far more often than its budget
          description: Over four times the budgeted share of the last week's curves raised an alert.
          runbook: docs/runbook.md#stormdepthalertratehigh

      - alert: StormdepthHistoryDisplaced
        expr: >-
          sum by (group) (
            (
              stormdepth_history_displaced_total unless last_over_time(stormdepth_history_displaced_total[1d] offset 1d)
              or stormdepth_history_displaced_total and on (job, instance) time() - process_start_time_seconds < 86400
            ) unless stormdepth_history_displaced_total < increase(stormdepth_history_displaced_total[1d])
            or increase(stormdepth_history_displaced_total[1d])
          ) >= 10
          > max by (group) (stormdepth_history_curves)
        labels:
          severity: critical
        annotations:
          summary: New curves have pushed most of the history out of group {{ $labels.group }}
          description: Within a day. If they do not belong there, `stormdepth reset` brings the history back.
          runbook: docs/runbook.md#stormdepthhistorydisplaced

      - alert: StormdepthDrift
        expr: >-
          sum by (group) (
            (
              stormdepth_drifts_total unless last_over_time(stormdepth_drifts_total[1d] offset 1h)
              or stormdepth_drifts_total and on (job, instance) time() - process_start_time_seconds < 3600
            ) unless stormdepth_drifts_total < increase(stormdepth_drifts_total[1h])
            or increase(stormdepth_drifts_total[1h])
          ) > 0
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
          description: It answers, but a live storm's file is unreadable or gone, or a tropical storm has had no fix for 12 hours.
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
        expr: >-
          sum by (reason) (
            (
              stormdepth_rejected_total unless last_over_time(stormdepth_rejected_total[1d] offset 15m)
              or stormdepth_rejected_total and on (job, instance) time() - process_start_time_seconds < 900
            ) unless stormdepth_rejected_total < increase(stormdepth_rejected_total[15m])
            or increase(stormdepth_rejected_total[15m])
          ) > 0
        labels:
          severity: warning
        annotations:
          summary: Messages are being rejected as {{ $labels.reason }}
          description: The log and the rejected topic give each one's position and cause.
          runbook: docs/runbook.md#stormdepthrejectedmessages

      - alert: StormdepthLimitReached
        expr: >-
          sum by (group, limit) (
            (
              stormdepth_refusals_total unless last_over_time(stormdepth_refusals_total[1d] offset 15m)
              or stormdepth_refusals_total and on (job, instance) time() - process_start_time_seconds < 900
            ) unless stormdepth_refusals_total < increase(stormdepth_refusals_total[15m])
            or increase(stormdepth_refusals_total[15m])
          ) > 0
        labels:
          severity: critical
        annotations:
          summary: '{{ with $labels.group }}Group {{ . }}{{ else }}A new group{{ end }} is at a limit ({{ $labels.limit }})'
          description: Sound curves are being refused. The log gives the limit and the way out.
          runbook: docs/runbook.md#stormdepthlimitreached

      - alert: StormdepthSeriesOmitted
        expr: stormdepth_curve_series_omitted > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has more live or alerting curves than series for them"
          description: The busiest groups' alerts may not all reach Prometheus. The page and the alerts topic have them all.
          runbook: docs/runbook.md#stormdepthseriesomitted

      # During a flood, messages to people are held for up to five minutes on purpose.
      - alert: StormdepthNotificationsStuck
        expr: stormdepth_notifications_pending > 0 and stormdepth_notifications_delay_seconds > 360
        labels:
          severity: critical
        annotations:
          summary: Notifications to {{ $labels.receiver }} are not getting through
          description: Alerts that are waiting for it on {{ $labels.instance }} are kept, and sent when it works again.
          runbook: docs/runbook.md#stormdepthnotificationsstuck
