# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [../../helm/moodwave/files/alerts.yml]

tests:
  - name: a service that vanishes or keeps restarting is down, but not one with a replica left
    interval: 1m
    input_series:
      - {series: 'up{job="moodwave", service="mood", instance="a"}', values: 1x10 stale}
      - {series: 'process_start_time_seconds{job="moodwave", service="mood", instance="a"}', values: 0x10 stale}
      - {series: 'up{job="moodwave", service="fusion", instance="b"}', values: 1x30}
      - {series: 'process_start_time_seconds{job="moodwave", service="fusion", instance="b"}', values: 0x10 650+60x19}
      - {series: 'up{job="moodwave", service="denoise", instance="c"}', values: 0x30}
      - {series: 'up{job="moodwave", service="denoise", instance="d"}', values: 1x30}
      - {series: 'process_start_time_seconds{job="moodwave", service="denoise", instance="d"}', values: 0x10 650x19}
    alert_rule_test:
      - {alertname: MoodwaveServiceDown, eval_time: 14m}
      - alertname: MoodwaveServiceDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {service: mood, severity: critical}
            exp_annotations:
              summary: mood is down or keeps restarting
              runbook: docs/operator/runbook.md#moodwaveservicedown
          - exp_labels: {service: fusion, severity: critical}
            exp_annotations:
              summary: fusion is down or keeps restarting
              runbook: docs/operator/runbook.md#moodwaveservicedown

  - name: one replica without the database counts, but not a short restart of it
    interval: 1m
    input_series:
      - {series: 'moodwave_database_up{service="api", instance="a"}', values: 1x2 0 1x20}
      - {series: 'moodwave_database_up{service="mood", instance="b"}', values: 1x2 0 1x5 0x10}
    alert_rule_test:
      - {alertname: MoodwaveDatabaseUnreachable, eval_time: 5m}
      - alertname: MoodwaveDatabaseUnreachable
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: a service cannot reach the database
              runbook: docs/operator/runbook.md#moodwavedatabaseunreachable

  - name: an erasure that goes on failing counts across a restart, but not a job that mends
    interval: 1m
    input_series:
      - {series: 'moodwave_jobs_failing{kind="erasure", instance="a"}', values: 1x8 stale}
      - {series: 'moodwave_jobs_failing{kind="erasure", instance="b"}', values: _x10 1x10}
      - {series: 'moodwave_jobs_failing{kind="reattribution", instance="a"}', values: 1x5 0x15}
    alert_rule_test:
      - {alertname: MoodwaveJobFailing, eval_time: 10m}
      - alertname: MoodwaveJobFailing
        eval_time: 17m
        exp_alerts:
          - exp_labels: {kind: erasure, severity: critical}
            exp_annotations:
              summary: a job of the kind erasure keeps failing
              runbook: docs/operator/runbook.md#moodwavejobfailing

  - name: a stall that one scrape saw is reported after the process has gone
    interval: 10s
    input_series:
      - {series: 'moodwave_stalled{service="archive", instance="a"}', values: 0x13 1 stale}
    alert_rule_test:
      - {alertname: MoodwaveConsumerStalled, eval_time: 2m}
      - alertname: MoodwaveConsumerStalled
        eval_time: 8m
        exp_alerts:
          - exp_labels: {service: archive, severity: warning}
            exp_annotations:
              summary: archive has stalled in the last 10 minutes
              runbook: docs/operator/runbook.md#moodwaveconsumerstalled
      - {alertname: MoodwaveConsumerStalled, eval_time: 15m}

  - name: lasting lag on one replica counts, but not a burst
    interval: 1m
    input_series:
      - {series: 'moodwave_lag_seconds{service="denoise", instance="a"}', values: 0x20}
      - {series: 'moodwave_lag_seconds{service="denoise", instance="b"}', values: 0+30x20}
      - {series: 'moodwave_lag_seconds{service="mood", instance="c"}', values: 300x8 0x11}
    alert_rule_test:
      - {alertname: MoodwaveLagging, eval_time: 11m}
      - alertname: MoodwaveLagging
        eval_time: 15m
        exp_alerts:
          - exp_labels: {service: denoise, severity: warning}
            exp_annotations:
              summary: denoise is over a minute behind
              runbook: docs/operator/runbook.md#moodwavelagging

  - name: retention nears for a slow service, and for one whose restarts report no lag
    interval: 1m
    input_series:
      - {series: 'moodwave_bus_retention_seconds{service="mood", instance="a"}', values: 3600x60}
      - {series: 'moodwave_lag_seconds{service="mood", instance="a"}', values: 1x60}
      - {series: 'process_start_time_seconds{job="moodwave", service="mood", instance="a"}', values: 0x60}
      - {series: 'moodwave_lag_seconds{service="denoise", instance="b"}', values: 0+50x60}
      - {series: 'process_start_time_seconds{job="moodwave", service="denoise", instance="b"}', values: 0x60}
      - {series: 'moodwave_lag_seconds{service="archive", instance="c"}', values: 1x60}
      - {series: 'process_start_time_seconds{job="moodwave", service="archive", instance="c"}', values: 0x10 650+60x49}
    alert_rule_test:
      - {alertname: MoodwaveLagNearRetention, eval_time: 35m}
      - alertname: MoodwaveLagNearRetention
        eval_time: 50m
        exp_alerts:
          - exp_labels: {service: denoise, severity: critical}
            exp_annotations:
              summary: denoise is behind by over half of Kafka's retention
              runbook: docs/operator/runbook.md#moodwavelagnearretention
          - exp_labels: {service: archive, severity: critical}
            exp_annotations:
              summary: archive is behind by over half of Kafka's retention
              runbook: docs/operator/runbook.md#moodwavelagnearretention

  - name: a refused rules file counts across a restart, until it is mended
    interval: 1m
    input_series:
      - {series: 'moodwave_rules_refused{service="fusion", instance="a"}', values: 0x4 1x4 stale 1x4 0x10}
    alert_rule_test:
      - {alertname: MoodwaveRulesRefused, eval_time: 4m}
      - alertname: MoodwaveRulesRefused
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: fusion has refused its rules file, and goes on with the last good rules
              runbook: docs/operator/runbook.md#moodwaverulesrefused
      - {alertname: MoodwaveRulesRefused, eval_time: 20m}

  - name: a backup that is old or was never made counts, until there is a new one
    interval: 10m
    input_series:
      - {series: 'moodwave_backup_age_seconds{namespace="old"}', values: 171000+600x12 0+600x6}
      - {series: 'moodwave_backup_age_seconds{namespace="none"}', values: Inf Inf Inf Inf Inf Inf Inf Inf}
    alert_rule_test:
      - alertname: MoodwaveBackupOld
        eval_time: 65m
        exp_alerts:
          - exp_labels: {namespace: none, severity: critical}
            exp_annotations: &backup
              summary: there is no good backup from the last two days
              runbook: docs/operator/runbook.md#moodwavebackupold
      - alertname: MoodwaveBackupOld
        eval_time: 2h
        exp_alerts:
          - exp_labels: {namespace: old, severity: critical}
            exp_annotations: *backup
      - {alertname: MoodwaveBackupOld, eval_time: 150m}

  - name: an unsafe setting counts, but not the restart of one broker
    interval: 1m
    input_series:
      - {series: 'moodwave_check_failing{check="redis.durability"}', values: 1x30}
      - {series: 'moodwave_check_failing{check="kafka.in_sync"}', values: 0x10 1x5 0x14}
    alert_rule_test:
      - alertname: MoodwaveServerUnsafe
        eval_time: 17m
        exp_alerts:
          - exp_labels: {check: redis.durability, severity: critical}
            exp_annotations:
              summary: the check redis.durability fails, so data is at risk
              runbook: docs/operator/runbook.md#moodwaveserverunsafe

  - name: a new dead letter counts, but not a counter that a restart resets
    interval: 1m
    input_series:
      - {series: 'moodwave_refusals_total{service="gateway", instance="a"}', values: 0x5 1x50}
      - {series: 'moodwave_refusals_total{service="fusion", instance="b"}', values: 7x5 0x50}
    alert_rule_test:
      - alertname: MoodwaveDeadLetters
        eval_time: 10m
        exp_alerts:
          - exp_labels: {service: gateway, severity: warning}
            exp_annotations:
              summary: gateway has refused messages in the last 30 minutes
              runbook: docs/operator/runbook.md#moodwavedeadletters
      - {alertname: MoodwaveDeadLetters, eval_time: 45m}

  - name: a silent site outlasts the gateway that heard it, and any replica can end the silence
    interval: 5m
    input_series:
      - {series: 'moodwave_site_last_upload_timestamp_seconds{site="north", instance="a"}', values: 0x12 stale}
      - {series: 'moodwave_site_last_upload_timestamp_seconds{site="north", instance="c"}', values: _x312 93600x12}
      - {series: 'moodwave_site_last_upload_timestamp_seconds{site="south", instance="b"}', values: 0x324}
      - {series: 'moodwave_site_last_upload_timestamp_seconds{site="south", instance="c"}', values: 0+300x324}
    alert_rule_test:
      - {alertname: MoodwaveSiteSilent, eval_time: 23h}
      - alertname: MoodwaveSiteSilent
        eval_time: 25h
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: north has uploaded nothing for a day
              runbook: docs/operator/runbook.md#moodwavesitesilent
      - {alertname: MoodwaveSiteSilent, eval_time: 26h30m}

  - name: an untaken alert is judged by its own site's limit, until it is taken
    interval: 1m
    input_series:
      - {series: 'moodwave_oldest_untaken_alert_seconds{site="north", instance="a"}', values: 0+60x40 0x10}
      - {series: 'moodwave_oldest_untaken_alert_seconds{site="north", instance="b"}', values: 0+60x40 0x10}
      - {series: 'moodwave_alert_limit_seconds{site="north", instance="a"}', values: 900x50}
      - {series: 'moodwave_oldest_untaken_alert_seconds{site="south", instance="a"}', values: 0+60x50}
      - {series: 'moodwave_alert_limit_seconds{site="south", instance="a"}', values: 3600x50}
    alert_rule_test:
      - {alertname: MoodwaveAlertUntaken, eval_time: 29m}
      - alertname: MoodwaveAlertUntaken
        eval_time: 32m
        exp_alerts:
          - exp_labels: {site: north, severity: critical}
            exp_annotations:
              summary: an alert at north has not been taken in twice the site's limit
              runbook: docs/operator/runbook.md#moodwavealertuntaken
      - {alertname: MoodwaveAlertUntaken, eval_time: 45m}

  - name: failing deliveries count through a restart, but not one that a retry mends
    interval: 1m
    input_series:
      - {series: 'moodwave_deliveries_failing{site="north", instance="a"}', values: 0 1x2 stale 1x10 0x10}
      - {series: 'moodwave_deliveries_failing{site="south", instance="a"}', values: 0x4 1 0x20}
    alert_rule_test:
      - alertname: MoodwaveDeliveriesFailing
        eval_time: 7m
        exp_alerts:
          - exp_labels: {site: north, severity: critical}
            exp_annotations:
              summary: messages to contacts of north keep failing
              runbook: docs/operator/runbook.md#moodwavedeliveriesfailing
      - {alertname: MoodwaveDeliveriesFailing, eval_time: 20m}

  - name: a site has an hour to get a contact, or to mend one
    interval: 1m
    input_series:
      - {series: 'moodwave_contacts{site="north", instance="a"}', values: 0x70 1x10}
      - {series: 'moodwave_contacts{site="south", instance="a"}', values: 0x20 2x60}
      - {series: 'moodwave_contacts_failing{site="north", instance="a"}', values: _x71 1x70}
      - {series: 'moodwave_contacts_failing{site="south", instance="a"}', values: 0x90 1x20 0x30}
    alert_rule_test:
      - {alertname: MoodwaveSiteHasNoContact, eval_time: 50m}
      - alertname: MoodwaveSiteHasNoContact
        eval_time: 65m
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: north has no contact, so nobody is told of its alerts
              runbook: docs/operator/runbook.md#moodwavesitehasnocontact
      - {alertname: MoodwaveSiteHasNoContact, eval_time: 75m}
      - {alertname: MoodwaveContactUnreachable, eval_time: 100m}
      - alertname: MoodwaveContactUnreachable
        eval_time: 135m
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: the latest message to a contact of north failed
              runbook: docs/operator/runbook.md#moodwavecontactunreachable
