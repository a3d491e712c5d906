# For `promtool test rules`: each rule firing, and silent on a case that comes close.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m
tests:
  - name: curves
    interval: 1m
    input_series:
      - {series: 'stormdepth_curve_alerting{group="NA", id="a&\"b", instance="d:1"}', values: "0x4 1x20 2x20"}
      - {series: 'stormdepth_curve_p_value{group="NA", id="a&\"b", instance="d:1"}', values: "0.02x50"}
      - {series: 'stormdepth_curve_info{group="NA", id="a&\"b", name="Five", instance="d:1"}', values: "1x15 stale"}
      - {series: 'stormdepth_curve_info{group="NA", id="a&\"b", name="Don", instance="d:1", page="https://storms.example"}', values: "_x16 1x40"}
      - {series: 'stormdepth_curve_headline{group="NA", id="a&\"b", headline="Five has made a loop.", instance="d:1"}', values: "_x5 1x10 stale"}
      - {series: 'stormdepth_curve_headline{group="NA", id="a&\"b", headline="Don has stalled.", instance="d:1"}', values: "_x16 1x40"}
    alert_rule_test:
      - {eval_time: 3m, alertname: StormdepthUnusualCurve}
      - eval_time: 6m
        alertname: StormdepthUnusualCurve
        exp_alerts:
          - exp_labels: {severity: warning, group: NA, id: 'a&"b'}
            exp_annotations:
              summary: Five (a&"b) is unusual
              description: Only 2% of the references in group NA are as far from the references most like them.
              headline: Five has made a loop.
              link: http://d:1/curve?group=NA&id=a%26%22b
              runbook: docs/runbook.md#stormdepthunusualcurve
      - {eval_time: 20m, alertname: StormdepthOutlier}
      - eval_time: 30m
        alertname: StormdepthOutlier
        exp_alerts:
          - exp_labels: {severity: critical, group: NA, id: 'a&"b'}
            exp_annotations:
              summary: Don (a&"b) is an outlier
              description: Its elastic depth has fallen below the whisker of group NA.
              headline: Don has stalled.
              link: https://storms.example/curve?group=NA&id=a%26%22b
              runbook: docs/runbook.md#stormdepthoutlier

  - name: findings
    interval: 1m
    input_series:
      - {series: 'stormdepth_curve_alerting{group="NA", id="a", instance="d:1"}', values: "0x4 1x40"}
      - {series: 'stormdepth_curve_finding{group="NA", id="a", finding="motion", instance="d:1"}', values: "_x5 1x40"}
      - {series: 'stormdepth_curve_finding{group="NA", id="a", finding="intensity", instance="d:1"}', values: "_x12 1x30"}
      - {series: 'stormdepth_curve_finding{group="NA", id="a", finding="outlook", instance="d:1"}', values: "_x12 1x30"}
      - {series: 'stormdepth_curve_finding{group="NA", id="a", finding="shape", instance="d:1"}', values: "_x20 1x25"}
      - {series: 'stormdepth_curve_p_value{group="NA", id="a", instance="d:1"}', values: "0.02x50"}
      - {series: 'stormdepth_curve_info{group="NA", id="a", name="Don", instance="d:1"}', values: "1x50"}
      # Three curves in ten alert, which is over four times the budget for shape but not for all the findings.
      - {series: 'stormdepth_budget_ratio{group="NA"}', values: "0.05x50"}
      - {series: 'stormdepth_finding_budget_ratio{group="NA", finding="shape"}', values: "0.05x50"}
      - {series: 'stormdepth_finding_budget_ratio{group="NA", finding="motion"}', values: "0.1x50"}
      - {series: 'stormdepth_live_curves{group="NA"}', values: "2x50"}
      - {series: 'stormdepth_finished_curves_total{group="NA"}', values: "0+10x50"}
      - {series: 'stormdepth_alerts_total{group="NA", event="raised"}', values: "0+3x50"}
    alert_rule_test:
      - {eval_time: 3m, alertname: StormdepthUnusualMotion}
      - {eval_time: 18m, alertname: StormdepthUnusualCurve}
      - {eval_time: 40m, alertname: StormdepthAlertRateHigh}
      - eval_time: 10m
        alertname: StormdepthUnusualMotion
        exp_alerts:
          - exp_labels: {severity: warning, group: NA, id: a, finding: motion}
            exp_annotations:
              summary: Don (a) is moving unusually
              description: Few references in group NA ever moved as strangely in 72 hours. Its page says how.
              headline: ""
              link: http://d:1/curve?group=NA&id=a
              runbook: docs/runbook.md#stormdepthunusualmotion
      - {eval_time: 10m, alertname: StormdepthRapidIntensification}
      - eval_time: 18m
        alertname: StormdepthRapidIntensification
        exp_alerts:
          - exp_labels: {severity: warning, group: NA, id: a, finding: intensity}
            exp_annotations:
              summary: Don (a) is strengthening unusually fast
              description: Few references in group NA ever gained as much wind in 24 hours.
              headline: ""
              link: http://d:1/curve?group=NA&id=a
              runbook: docs/runbook.md#stormdepthrapidintensification
      - {eval_time: 10m, alertname: StormdepthOutlook}
      - eval_time: 18m
        alertname: StormdepthOutlook
        exp_alerts:
          - exp_labels: {severity: info, group: NA, id: a, finding: outlook}
            exp_annotations:
              summary: Don (a) is forecast to do something unusual
              description: It has not been observed. The official forecast, or half of an ensemble, would be rare in group NA.
              headline: ""
              link: http://d:1/curve?group=NA&id=a
              runbook: docs/runbook.md#stormdepthoutlook
      - eval_time: 25m
        alertname: StormdepthUnusualCurve
        exp_alerts:
          - exp_labels: {severity: warning, group: NA, id: a}
            exp_annotations:
              summary: Don (a) is unusual
              description: Only 2% of the references in group NA are as far from the references most like them.
              headline: ""
              link: http://d:1/curve?group=NA&id=a
              runbook: docs/runbook.md#stormdepthunusualcurve

  - name: priority is low, then normal, then low again, then high for a moment, and the episode then ends
    interval: 1m
    input_series:
      - {series: 'stormdepth_curve_priority{group="NA", id="a", instance="d:1"}', values: "1x9 2x4 1x29 3x1 2x40 stale"}
      - {series: 'stormdepth_curve_alerting{group="NA", id="a", instance="d:1"}', values: "1x87 0x40"}
      - {series: 'stormdepth_curve_finding{group="NA", id="a", finding="stall", instance="d:1"}', values: "1x87 stale"}
      - {series: 'stormdepth_curve_finding{group="NA", id="a", finding="strength", instance="d:1"}', values: "_x20 1x67 stale"}
      - {series: 'stormdepth_curve_info{group="NA", id="a", name="Don", instance="d:1"}', values: "1x120"}
      # A remnant with every other finding.
      - {series: 'stormdepth_curve_priority{group="NA", id="b"}', values: "1x60"}
      - {series: 'stormdepth_curve_alerting{group="NA", id="b"}', values: "1x20 2x40"}
      - {series: 'stormdepth_curve_finding{group="NA", id="b", finding="shape"}', values: "1x60"}
      - {series: 'stormdepth_curve_finding{group="NA", id="b", finding="motion"}', values: "1x60"}
      - {series: 'stormdepth_curve_finding{group="NA", id="b", finding="intensity"}', values: "1x60"}
      - {series: 'stormdepth_curve_finding{group="NA", id="b", finding="outlook"}', values: "1x60"}
    alert_rule_test:
      - {eval_time: 9m, alertname: StormdepthStall}
      - {eval_time: 12m, alertname: StormdepthUnusualCurve}
      - {eval_time: 40m, alertname: StormdepthOutlier}
      - {eval_time: 40m, alertname: StormdepthUnusualMotion}
      - {eval_time: 40m, alertname: StormdepthRapidIntensification}
      - {eval_time: 40m, alertname: StormdepthOutlook}
      - {eval_time: 40m, alertname: StormdepthUnusualStrength}
      - {eval_time: 40m, alertname: StormdepthHighPriority}
      - eval_time: 40m
        alertname: StormdepthStall
        exp_alerts:
          - exp_labels: {severity: warning, group: NA, id: a, finding: stall}
            exp_annotations:
              summary: Don (a) has stalled
              description: Few references in group NA ever stayed near one place for as long with such winds.
              headline: ""
              link: http://d:1/curve?group=NA&id=a
              runbook: docs/runbook.md#stormdepthstall
      - eval_time: 50m
        alertname: StormdepthUnusualStrength
        exp_alerts:
          - exp_labels: {severity: warning, group: NA, id: a, finding: strength}
            exp_annotations:
              summary: Don (a) is unusually strong for its place and date
              description: Few references in group NA ever stood out as much from the storms of their place and date.
              headline: ""
              link: http://d:1/curve?group=NA&id=a
              runbook: docs/runbook.md#stormdepthunusualstrength
      - eval_time: 80m
        alertname: StormdepthHighPriority
        exp_alerts:
          - exp_labels: {severity: critical, priority: high, group: NA, id: a}
            exp_annotations:
              summary: Don (a) has high priority
              description: It is doing something rare, and is or will be near land as a hurricane, or near one of your places.
              headline: ""
              link: http://d:1/curve?group=NA&id=a
              runbook: docs/runbook.md#stormdepthhighpriority
      - {eval_time: 110m, alertname: StormdepthHighPriority}
      - {eval_time: 110m, alertname: StormdepthStall}

  - name: a machine degrades, pages once, and recovers
    interval: 1m
    input_series:
      - {series: 'stormdepth_group_degraded{group="press 1", instance="d:1"}', values: "0x9 1x30 0x30"}
      - {series: 'stormdepth_curve_priority{group="press 1", id="7"}', values: "_x10 3x30 stale"}
      - {series: 'stormdepth_curve_alerting{group="press 1", id="7"}', values: "_x10 1x30 stale"}
      - {series: 'stormdepth_curve_finding{group="press 1", id="7", finding="degradation"}', values: "_x10 1x30 stale"}
      - {series: 'stormdepth_curve_headline{group="press 1", id="6", headline="Cycle 6 is odd."}', values: "1x40"}
      - {series: 'stormdepth_curve_headline{group="press 1", id="7", headline="It has degraded."}', values: "_x10 1x30 stale"}
      - {series: 'stormdepth_budget_ratio{group="press 1"}', values: "0.02x70"}
      - {series: 'stormdepth_live_curves{group="press 1"}', values: "0x70"}
      - {series: 'stormdepth_finished_curves_total{group="press 1"}', values: "0+10x70"}
      - {series: 'stormdepth_alerts_total{group="press 1", event="raised"}', values: "0x10 10+10x30 310x29"}
    alert_rule_test:
      - {eval_time: 9m, alertname: StormdepthDegradation}
      - eval_time: 30m
        alertname: StormdepthDegradation
        exp_alerts:
          - exp_labels: {severity: critical, priority: high, group: press 1}
            exp_annotations:
              summary: press 1 has a lasting fault
              description: So many of its latest cycles are unusual that chance cannot explain them. Its page says since when, in which sensor, and how the fault has grown.
              headline: It has degraded.
              link: http://d:1/?group=press+1
              runbook: docs/runbook.md#stormdepthdegradation
      - {eval_time: 30m, alertname: StormdepthHighPriority}
      - {eval_time: 60m, alertname: StormdepthAlertRateHigh}
      - {eval_time: 60m, alertname: StormdepthDegradation}

  - name: references
    interval: 1m
    input_series:
      - {series: 'stormdepth_warming{group="WP"}', values: "1x100"}
      - {series: 'stormdepth_live_curves{group="WP"}', values: "0x30 1x70"}
      - {series: 'stormdepth_whisker{group="WP", kind="amplitude"}', values: "0.01x30 0x70"}
      - {series: 'stormdepth_drifts_total{group="WP"}', values: "0x30 1x70"}
      - {series: 'stormdepth_budget_ratio{group="NA"}', values: "0.05x100"}
      - {series: 'stormdepth_live_curves{group="NA"}', values: "2x100"}
      - {series: 'stormdepth_finished_curves_total{group="NA"}', values: "0+10x100"}
      - {series: 'stormdepth_alerts_total{group="NA", event="raised"}', values: "0+1x30 40+9x69"}
    alert_rule_test:
      - {eval_time: 30m, alertname: StormdepthGroupWarming}
      - {eval_time: 30m, alertname: StormdepthWhiskerAtZero}
      - {eval_time: 30m, alertname: StormdepthDrift}
      - {eval_time: 30m, alertname: StormdepthAlertRateHigh}
      - eval_time: 60m
        alertname: StormdepthGroupWarming
        exp_alerts:
          - exp_labels: {severity: warning, group: WP}
            exp_annotations:
              summary: Live curves in group WP are not being judged
              description: The group has too few references. Load its history with --reference.
              runbook: docs/runbook.md#stormdepthgroupwarming
      - eval_time: 60m
        alertname: StormdepthWhiskerAtZero
        exp_alerts:
          - exp_labels: {severity: warning, group: WP}
            exp_annotations:
              summary: No curve in group WP can be an outlier
              description: The amplitude whisker is at or below zero, and every depth is above that.
              runbook: docs/runbook.md#stormdepthwhiskeratzero
      - eval_time: 60m
        alertname: StormdepthDrift
        exp_alerts: &drift
          - exp_labels: {severity: info, group: WP}
            exp_annotations:
              summary: The normal shape in group WP is moving
              description: New curves keep landing at the edge of the reference set.
              runbook: docs/runbook.md#stormdepthdrift
      - eval_time: 60m
        alertname: StormdepthAlertRateHigh
        exp_alerts: &rate
          - exp_labels: {severity: warning, group: NA}
            exp_annotations:
              summary: Group NA alerts far more often than its budget
              description: Over four times the budgeted share of the last week's curves raised an alert.
              runbook: docs/runbook.md#stormdepthalertratehigh

  - name: operations
    interval: 1m
    input_series:
      - {series: 'up{job="stormdepth", instance="d:1"}', values: "1x28 0 1 0x40"}
      - {series: 'up{job="stormdepth-publisher", instance="never:1"}', values: "0x70"}
      - {series: 'stormdepth_source_up{instance="d:2", source="kafka"}', values: "1x24 0x45"}
      - {series: 'stormdepth_ready{instance="d:2"}', values: "1x24 0x45"}
      - {series: 'stormdepth_ready{instance="d:3"}', values: "1x24 0x45"}
      - {series: 'stormdepth_feed_state{instance="d:3", state="quiet"}', values: "1x30 0x40"}
      - {series: 'stormdepth_feed_state{instance="d:3", state="stale"}', values: "0x30 1x40"}
      - {series: 'stormdepth_consumer_lag_messages{instance="d:3", partition="0"}', values: "900-20x30 300+50x40"}
      - {series: 'stormdepth_rejected_total{reason="invalid"}', values: "4x60 5x10"}
    alert_rule_test:
      - {eval_time: 30m, alertname: StormdepthDown}
      - {eval_time: 30m, alertname: StormdepthSourceDown}
      - {eval_time: 30m, alertname: StormdepthNotReady}
      - {eval_time: 30m, alertname: StormdepthFeedStale}
      - {eval_time: 30m, alertname: StormdepthLagGrowing}
      - {eval_time: 30m, alertname: StormdepthRejectedMessages}
      - eval_time: 65m
        alertname: StormdepthDown
        exp_alerts:
          - exp_labels: {severity: critical, job: stormdepth, instance: "d:1"}
            exp_annotations:
              summary: stormdepth is down
              description: Prometheus cannot scrape d:1, so storms may be going unjudged.
              runbook: docs/runbook.md#stormdepthdown
      - eval_time: 65m
        alertname: StormdepthSourceDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: "d:2", source: kafka}
            exp_annotations:
              summary: d:2 cannot reach its source, kafka
              description: It is waiting, and will go on by itself. /-/ready gives the cause.
              runbook: docs/runbook.md#stormdepthsourcedown
      - eval_time: 65m
        alertname: StormdepthNotReady
        exp_alerts:
          - exp_labels: {severity: critical, instance: "d:3"}
            exp_annotations:
              summary: d:3 is up but not scoring
              description: Its source answers, but it cannot restore or commit its state. /-/ready gives the cause.
              runbook: docs/runbook.md#stormdepthnotready
      - eval_time: 65m
        alertname: StormdepthFeedStale
        exp_alerts:
          - exp_labels: {severity: warning, instance: "d:3", state: stale}
            exp_annotations:
              summary: The feed of d:3 is stale
              description: It answers, but a live storm's file is unreadable or gone, or a tropical storm has had no fix for 12 hours.
              runbook: docs/runbook.md#stormdepthfeedstale
      - eval_time: 65m
        alertname: StormdepthLagGrowing
        exp_alerts:
          - exp_labels: {severity: warning, instance: "d:3", partition: "0"}
            exp_annotations:
              summary: d:3 is falling behind on partition 0
              description: Messages arrive faster than they are scored.
              runbook: docs/runbook.md#stormdepthlaggrowing
      - eval_time: 65m
        alertname: StormdepthRejectedMessages
        exp_alerts:
          - exp_labels: {severity: warning, reason: invalid}
            exp_annotations:
              summary: Messages are being rejected as invalid
              description: The log and the rejected topic give each one's position and cause.
              runbook: docs/runbook.md#stormdepthrejectedmessages

  - name: limits
    interval: 1m
    input_series:
      - {series: 'stormdepth_curve_series_omitted{instance="d:1"}', values: "0x10 7x10"}
      # A season takes a few of the history's places, and a flood takes most.
      - {series: 'stormdepth_history_displaced_total{group="EP"}', values: "0+1x20"}
      - {series: 'stormdepth_history_curves{group="EP"}', values: "300-1x20"}
      - {series: 'stormdepth_history_displaced_total{group="NA"}', values: "0x10 200x10"}
      - {series: 'stormdepth_history_curves{group="NA"}', values: "300x10 100x10"}
      - {series: 'stormdepth_refusals_total{group="cars", limit="live"}', values: "0x10 5x10"}
    alert_rule_test:
      - {eval_time: 10m, alertname: StormdepthSeriesOmitted}
      - {eval_time: 10m, alertname: StormdepthHistoryDisplaced}
      - {eval_time: 10m, alertname: StormdepthLimitReached}
      - eval_time: 20m
        alertname: StormdepthSeriesOmitted
        exp_alerts:
          - exp_labels: {severity: warning, instance: "d:1"}
            exp_annotations:
              summary: d:1 has more live or alerting curves than series for them
              description: The busiest groups' alerts may not all reach Prometheus. The page and the alerts topic have them all.
              runbook: docs/runbook.md#stormdepthseriesomitted
      - eval_time: 20m
        alertname: StormdepthHistoryDisplaced
        exp_alerts: &displaced
          - exp_labels: {severity: critical, group: NA}
            exp_annotations:
              summary: New curves have pushed most of the history out of group NA
              description: Within a day. If they do not belong there, `stormdepth reset` brings the history back.
              runbook: docs/runbook.md#stormdepthhistorydisplaced
      - eval_time: 20m
        alertname: StormdepthLimitReached
        exp_alerts: &limit
          - exp_labels: {severity: critical, group: cars, limit: live}
            exp_annotations:
              summary: Group cars is at a limit (live)
              description: Sound curves are being refused. The log gives the limit and the way out.
              runbook: docs/runbook.md#stormdepthlimitreached

  - name: counters that are above zero at their first scrape
    interval: 1m
    input_series:
      - {series: 'stormdepth_rejected_total{reason="lost"}', values: "_x9 1x60"}
      - {series: 'stormdepth_drifts_total{group="WP"}', values: "_x9 1x90"}
      - {series: 'stormdepth_refusals_total{group="cars", limit="live"}', values: "_x9 1x60"}
      - {series: 'stormdepth_history_displaced_total{group="NA"}', values: "_x9 295 300x60"}
      - {series: 'stormdepth_history_curves{group="NA"}', values: "_x9 5 0x60"}
      - {series: 'stormdepth_budget_ratio{group="NA"}', values: "_x9 0.05x60"}
      - {series: 'stormdepth_live_curves{group="NA"}', values: "_x9 2x60"}
      - {series: 'stormdepth_finished_curves_total{group="NA"}', values: "_x9 300x60"}
      - {series: 'stormdepth_alerts_total{group="NA", event="raised"}', values: "_x9 200x60"}
    alert_rule_test:
      - eval_time: 12m
        alertname: StormdepthRejectedMessages
        exp_alerts: &lost
          - exp_labels: {severity: warning, reason: lost}
            exp_annotations:
              summary: Messages are being rejected as lost
              description: The log and the rejected topic give each one's position and cause.
              runbook: docs/runbook.md#stormdepthrejectedmessages
      - {eval_time: 12m, alertname: StormdepthDrift, exp_alerts: *drift}
      - {eval_time: 12m, alertname: StormdepthLimitReached, exp_alerts: *limit}
      - {eval_time: 12m, alertname: StormdepthHistoryDisplaced, exp_alerts: *displaced}
      - {eval_time: 30m, alertname: StormdepthAlertRateHigh, exp_alerts: *rate}
      - {eval_time: 30m, alertname: StormdepthRejectedMessages}
      - {eval_time: 30m, alertname: StormdepthLimitReached}
      - {eval_time: 80m, alertname: StormdepthDrift}

  - name: a counter that is back at its old value by the first scrape after a restart
    interval: 1m
    input_series:
      - {series: 'stormdepth_rejected_total{job="stormdepth", instance="d:1", reason="lost"}', values: "1x70"}
      - {series: 'process_start_time_seconds{job="stormdepth", instance="d:1"}', values: "0x39 2400x30"}
    alert_rule_test:
      - {eval_time: 35m, alertname: StormdepthRejectedMessages}
      - {eval_time: 42m, alertname: StormdepthRejectedMessages, exp_alerts: *lost}
      - {eval_time: 60m, alertname: StormdepthRejectedMessages}

  - name: a flood is held for five minutes, and then the receiver goes down
    interval: 1m
    input_series:
      - {series: 'stormdepth_notifications_pending{receiver="mailto-1", instance="d:1"}', values: "40x5 0 1x20"}
      - {series: 'stormdepth_notifications_delay_seconds{receiver="mailto-1", instance="d:1"}', values: "0+60x5 0 0+60x20"}
    alert_rule_test:
      - {eval_time: 5m, alertname: StormdepthNotificationsStuck}
      - eval_time: 15m
        alertname: StormdepthNotificationsStuck
        exp_alerts:
          - exp_labels: {severity: critical, receiver: mailto-1, instance: "d:1"}
            exp_annotations:
              summary: Notifications to mailto-1 are not getting through
              description: Alerts that are waiting for it on d:1 are kept, and sent when it works again.
              runbook: docs/runbook.md#stormdepthnotificationsstuck
