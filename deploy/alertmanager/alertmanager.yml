# Replace the three webhooks with your mail, chat or pager. Start Alertmanager with
# --data.retention=1440h: it forgets what it has sent after that long, 120h by default, and sends it again.
route:
  receiver: operators
  group_by: [alertname]
  routes:
    # One page when a storm reaches high priority, or a machine degrades. Low priority raises no alert in Prometheus.
    - matchers: ['priority="high"']
      receiver: on-call
      group_by: [group, id]
      group_wait: 10s
      group_interval: 1m
      repeat_interval: 1000h
    # One notification for a storm's shape, and one more only if it becomes an outlier. Alertmanager knows what
    # it has sent by a route's matchers and groups, so a change to those notifies again of every open alert.
    - matchers: ['alertname=~"StormdepthUnusualCurve|StormdepthOutlier"']
      receiver: forecasters
      group_by: [group, id]
      group_wait: 10s
      group_interval: 1m
      repeat_interval: 1000h
    # And one for each of its other findings.
    - matchers: ['finding=~".+"']
      receiver: forecasters
      group_by: [group, id, finding]
      group_wait: 10s
      group_interval: 1m
      repeat_interval: 1000h

inhibit_rules:
  - source_matchers: ['alertname="StormdepthOutlier"']
    target_matchers: ['alertname="StormdepthUnusualCurve"']
    equal: [group, id]

receivers:
  - name: on-call
    webhook_configs:
      - url: http://127.0.0.1:5001/on-call
        send_resolved: false
  - name: forecasters
    webhook_configs:
      - url: http://127.0.0.1:5001/forecasters
        send_resolved: false
  - name: operators
    webhook_configs:
      - url: http://127.0.0.1:5001/operators
