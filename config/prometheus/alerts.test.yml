# In each test, Ife should alert and the other clinics should not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - { series: 'clinicgrid_alarm{site="Ife",code="fridge_hot",severity="critical"}', values: 1 1 stale }
      - { series: 'clinicgrid_alarm{site="Oyo",code="service_due",severity="info"}', values: 1 1 1 }
    alert_rule_test:
      - alertname: ClinicAlarm
        eval_time: 0m
        exp_alerts:
          - exp_labels: { site: Ife, code: fridge_hot, severity: critical }
            exp_annotations: { summary: Ife has the alarm fridge_hot. }
      - { alertname: ClinicAlarm, eval_time: 2m }

  - interval: 1m
    input_series:
      - { series: 'clinicgrid_fuel_left_seconds{site="Ife"}', values: 600000x70 }
      - { series: 'clinicgrid_fuel_left_seconds{site="Oyo"}', values: 610000x70 }
    alert_rule_test:
      - { alertname: FuelRunningOut, eval_time: 59m }
      - alertname: FuelRunningOut
        eval_time: 60m
        exp_alerts:
          - exp_labels: { site: Ife, severity: warning }
            exp_annotations: { summary: Ife has diesel for less than a week. }

  - interval: 1h
    input_series:
      - { series: 'clinicgrid_generator_run_seconds_total{site="Ife"}', values: 0+2000x24 }
      - { series: 'clinicgrid_generator_run_seconds_total{site="Oyo"}', values: 900000+1500x24 }
    alert_rule_test:
      - { alertname: GeneratorOverworked, eval_time: 12h }
      - alertname: GeneratorOverworked
        eval_time: 24h
        exp_alerts:
          - exp_labels: { site: Ife, severity: warning }
            exp_annotations: { summary: The generator at Ife ran for over 12 of the last 24 hours. }

  - interval: 1m
    input_series:
      - { series: 'clinicgrid_up{site="Ife"}', values: 0x40 }
      - { series: 'clinicgrid_up{site="Oyo"}', values: 0x20 1x20 }
    alert_rule_test:
      - { alertname: ClinicSilent, eval_time: 29m }
      - alertname: ClinicSilent
        eval_time: 30m
        exp_alerts:
          - exp_labels: { site: Ife, severity: warning }
            exp_annotations: { summary: Ife is not reporting. Its link or its power is down. }

  - interval: 1m
    input_series:
      - { series: 'clinicgrid_up{site="Ife"}', values: 1 1 0x60 }
      - { series: 'clinicgrid_alarm{site="Ife",code="power_running_out",severity="critical"}', values: 1 1 stale }
      - { series: 'clinicgrid_up{site="Oyo"}', values: 1 1 0x60 }
      - { series: 'clinicgrid_alarm{site="Oyo",code="fuel_low",severity="warning"}', values: 1 1 stale }
      - { series: 'clinicgrid_up{site="Ede"}', values: 1x62 }
      - { series: 'clinicgrid_alarm{site="Ede",code="blind",severity="critical"}', values: 1x62 }
    alert_rule_test:
      - { alertname: ClinicMayBeDark, eval_time: 3m }
      - alertname: ClinicMayBeDark
        eval_time: 60m
        exp_alerts:
          - exp_labels: { site: Ife, severity: critical }
            exp_annotations: { summary: Ife fell silent after a critical alarm. Call it. }

  - interval: 1m
    input_series:
      - { series: 'clinicgrid_missing_records{site="Ife"}', values: 7x100 }
      - { series: 'clinicgrid_missing_records{site="Oyo"}', values: 9000-50x100 }
      - { series: 'clinicgrid_missing_records{site="Ede"}', values: 0x100 }
    alert_rule_test:
      - { alertname: RecordsMissing, eval_time: 89m }
      - alertname: RecordsMissing
        eval_time: 90m
        exp_alerts:
          - exp_labels: { site: Ife, severity: info }
            exp_annotations: { summary: 7 records from Ife have not come. }

  - interval: 1m
    input_series:
      - { series: 'clinicgrid_tick_age_seconds{site="Ife"}', values: 1+60x3 }
      - { series: 'clinicgrid_tick_age_seconds{site="Oyo"}', values: 1x3 }
    alert_rule_test:
      - { alertname: ControllerStalled, eval_time: 1m }
      - alertname: ControllerStalled
        eval_time: 2m
        exp_alerts:
          - exp_labels: { site: Ife, severity: critical }
            exp_annotations: { summary: The controller at Ife has stopped deciding. }

  - interval: 1m
    input_series:
      - { series: 'clinicgrid_outbox_dropped_records_total{site="Ife"}', values: 0x5 100x90 }
      - { series: 'clinicgrid_outbox_dropped_records_total{site="Oyo"}', values: 40x95 }
    alert_rule_test:
      - alertname: OutboxOverflowing
        eval_time: 10m
        exp_alerts:
          - exp_labels: { site: Ife, severity: warning }
            exp_annotations: { summary: "The outbox at Ife is full, and is dropping records." }
      - { alertname: OutboxOverflowing, eval_time: 90m }

  - interval: 1m
    input_series:
      - { series: 'up{job="clinicgrid",instance="receiver"}', values: 0x10 }
      - { series: 'up{job="other",instance="printer"}', values: 0x10 }
    alert_rule_test:
      - { alertname: ClinicgridDown, eval_time: 4m }
      - alertname: ClinicgridDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: clinicgrid, instance: receiver, severity: critical }
            exp_annotations: { summary: "receiver does not answer, so its alarms reach nobody." }

  - interval: 1m
    input_series:
      - { series: clinicgrid_receiver_connected, values: 1x9 0x10 }
    alert_rule_test:
      - { alertname: ReceiverDisconnected, eval_time: 14m }
      - alertname: ReceiverDisconnected
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "The receiver has lost the broker, and hears no clinic." }

  - interval: 1m
    input_series:
      - { series: 'clinicgrid_receiver_messages_total{outcome="malformed"}', values: 0x5 1x90 }
      - { series: 'clinicgrid_receiver_messages_total{outcome="duplicate"}', values: 0+1x95 }
    alert_rule_test:
      - alertname: MessagesRejected
        eval_time: 10m
        exp_alerts:
          - exp_labels: { outcome: malformed, severity: info }
            exp_annotations: { summary: The receiver is dropping malformed messages. }
      - { alertname: MessagesRejected, eval_time: 90m }
