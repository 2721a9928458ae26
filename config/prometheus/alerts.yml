# The controller judges the plant against its own site's limits. These rules pass its alarms on,
# and add what it cannot say for itself. Tested by: promtool test rules alerts.test.yml
groups:
  - name: plant
    rules:
      - alert: ClinicAlarm # keeps the alarm's own severity, critical or warning
        expr: clinicgrid_alarm{severity!="info"}
        annotations:
          summary: "{{ $labels.site }} has the alarm {{ $labels.code }}."

      - alert: FuelRunningOut
        expr: clinicgrid_fuel_left_seconds < 7 * 86400
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }} has diesel for less than a week."

      - alert: GeneratorOverworked
        expr: increase(clinicgrid_generator_run_seconds_total[1d]) > 12 * 3600
        labels: { severity: warning }
        annotations:
          summary: "The generator at {{ $labels.site }} ran for over 12 of the last 24 hours."

  - name: reporting
    rules:
      - alert: ClinicSilent
        expr: clinicgrid_up == 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }} is not reporting. Its link or its power is down."

      # A silent clinic exports no alarms, so ClinicAlarm ends just as the clinic goes dark.
      - alert: ClinicMayBeDark
        expr: clinicgrid_up == 0 and on (site) max_over_time(clinicgrid_alarm{severity="critical"}[6h])
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.site }} fell silent after a critical alarm. Call it."

      # A draining backlog leaves a gap too, but one that shrinks.
      - alert: RecordsMissing
        expr: clinicgrid_missing_records > 0 and clinicgrid_missing_records >= clinicgrid_missing_records offset 30m
        for: 1h
        labels: { severity: info }
        annotations:
          summary: "{{ $value }} records from {{ $labels.site }} have not come."

      - alert: ControllerStalled
        expr: clinicgrid_tick_age_seconds > 120
        labels: { severity: critical }
        annotations:
          summary: "The controller at {{ $labels.site }} has stopped deciding."

      - alert: OutboxOverflowing
        expr: increase(clinicgrid_outbox_dropped_records_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The outbox at {{ $labels.site }} is full, and is dropping records."

  - name: receiver
    rules:
      - alert: ClinicgridDown
        expr: up{job="clinicgrid"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer, so its alarms reach nobody."

      - alert: ReceiverDisconnected
        expr: clinicgrid_receiver_connected == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The receiver has lost the broker, and hears no clinic."

      - alert: MessagesRejected
        expr: increase(clinicgrid_receiver_messages_total{outcome=~"malformed|oversized|refused"}[1h]) > 0
        labels: { severity: info }
        annotations:
          summary: "The receiver is dropping {{ $labels.outcome }} messages."
