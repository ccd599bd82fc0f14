# For Compose and the chart. Under Compose the `namespace` label is empty.
groups:
  - name: moodwave
    interval: 1m
    rules:
      # A process that has just started reports no lag, so one that keeps restarting must not count.
      - record: instance:moodwave_steady:uptime_seconds
        expr: time() - process_start_time_seconds{job="moodwave"} > 120

      # These outlive the processes that report them: the alerts look back 14 days for them.
      - record: service:moodwave_read_up_to:timestamp_seconds
        expr: |
          time() - max by (namespace, service) (
            moodwave_lag_seconds
            and on (namespace, instance) instance:moodwave_steady:uptime_seconds
          )
      - record: namespace:moodwave_bus_retention:seconds
        expr: min by (namespace) (moodwave_bus_retention_seconds)
      - record: site:moodwave_last_upload:timestamp_seconds
        expr: max by (namespace, site) (moodwave_site_last_upload_timestamp_seconds)

      - alert: MoodwaveServiceDown
        expr: |
          group by (namespace, service) (last_over_time(up{job="moodwave"}[1d]))
          unless on (namespace, service) instance:moodwave_steady:uptime_seconds
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.service }} is down or keeps restarting"
          runbook: docs/operator/runbook.md#moodwaveservicedown

      - alert: MoodwaveDatabaseUnreachable
        expr: min by (namespace) (moodwave_database_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: a service cannot reach the database
          runbook: docs/operator/runbook.md#moodwavedatabaseunreachable

      - alert: MoodwaveJobFailing
        expr: max by (namespace, kind) (max_over_time(moodwave_jobs_failing[3m])) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "a job of the kind {{ $labels.kind }} keeps failing"
          runbook: docs/operator/runbook.md#moodwavejobfailing

      - alert: MoodwaveBackupOld
        expr: min by (namespace) (last_over_time(moodwave_backup_age_seconds[10m])) > 2 * 86400
        for: 1h
        labels: {severity: critical}
        annotations:
          summary: there is no good backup from the last two days
          runbook: docs/operator/runbook.md#moodwavebackupold

      - alert: MoodwaveServerUnsafe
        expr: max by (namespace, check) (max_over_time(moodwave_check_failing[3m])) == 1
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "the check {{ $labels.check }} fails, so data is at risk"
          runbook: docs/operator/runbook.md#moodwaveserverunsafe

      - alert: MoodwaveRulesRefused
        expr: max by (namespace) (max_over_time(moodwave_rules_refused[3m])) == 1
        labels: {severity: warning}
        annotations:
          summary: fusion has refused its rules file, and goes on with the last good rules
          runbook: docs/operator/runbook.md#moodwaverulesrefused

      - alert: MoodwaveAlertUntaken
        expr: |
          max by (namespace, site) (moodwave_oldest_untaken_alert_seconds)
          > 2 * max by (namespace, site) (moodwave_alert_limit_seconds)
        labels: {severity: critical}
        annotations:
          summary: "an alert at {{ $labels.site }} has not been taken in twice the site's limit"
          runbook: docs/operator/runbook.md#moodwavealertuntaken

      - alert: MoodwaveDeliveriesFailing
        expr: max by (namespace, site) (max_over_time(moodwave_deliveries_failing[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "messages to contacts of {{ $labels.site }} keep failing"
          runbook: docs/operator/runbook.md#moodwavedeliveriesfailing

      - alert: MoodwaveContactUnreachable
        expr: max by (namespace, site) (max_over_time(moodwave_contacts_failing[2m])) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "the latest message to a contact of {{ $labels.site }} failed"
          runbook: docs/operator/runbook.md#moodwavecontactunreachable

      - alert: MoodwaveSiteHasNoContact
        expr: max by (namespace, site) (last_over_time(moodwave_contacts[2m])) == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has no contact, so nobody is told of its alerts"
          runbook: docs/operator/runbook.md#moodwavesitehasnocontact

      - alert: MoodwaveConsumerStalled
        expr: max by (namespace, service) (max_over_time(moodwave_stalled[10m])) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} has stalled in the last 10 minutes"
          runbook: docs/operator/runbook.md#moodwaveconsumerstalled

      - alert: MoodwaveLagging
        expr: max by (namespace, service) (moodwave_lag_seconds) > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} is over a minute behind"
          runbook: docs/operator/runbook.md#moodwavelagging

      - alert: MoodwaveLagNearRetention
        expr: |
          time() - last_over_time(service:moodwave_read_up_to:timestamp_seconds[14d])
          > on (namespace) group_left ()
          last_over_time(namespace:moodwave_bus_retention:seconds[14d]) / 2
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.service }} is behind by over half of Kafka's retention"
          runbook: docs/operator/runbook.md#moodwavelagnearretention

      - alert: MoodwaveDeadLetters
        expr: sum by (namespace, service) (increase(moodwave_refusals_total[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} has refused messages in the last 30 minutes"
          runbook: docs/operator/runbook.md#moodwavedeadletters

      - alert: MoodwaveSiteSilent
        expr: time() - max_over_time(site:moodwave_last_upload:timestamp_seconds[14d]) > 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has uploaded nothing for a day"
          runbook: docs/operator/runbook.md#moodwavesitesilent
