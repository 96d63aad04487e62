route:
  receiver: maintenance
  group_by: [alertname, instance, monitor]
  group_wait: 30s
  # Wear changes slowly.
  repeat_interval: 24h

# Once a device has failed, the warnings that it might are noise.
inhibit_rules:
  - source_matchers: ['alertname="LifeleftLimitPassed"']
    target_matchers: ['alertname="LifeleftFailureAhead"']
    equal: [instance, monitor, device]

receivers:
  # As it stands, alerts show only in Alertmanager's own page. Add where they should go.
  - name: maintenance
    # webhook_configs:
    #   - url: http://tickets.example/hook
