# Alert rules for driftbell. Page people for severity="critical" only.
# After a change:  promtool test rules rules.test.yml
groups:
  - name: driftbell-incidents
    rules:
      # driftbell_incident_recent lasts five minutes, so an incident that opens and closes between
      # two scrapes still gets through. The last term holds an alert while the daemon restarts.
      # The summary changes within an incident, which would page twice, so it is no label.
      - alert: DriftbellCriticalIncident
        expr: |
          driftbell_incident_active{severity="critical"}
            or driftbell_incident_recent{severity="critical"}
            or (
              last_over_time(driftbell_incident_active{severity="critical"}[10m])
                and on (job, instance, incident) ALERTS{alertname="DriftbellCriticalIncident"}
                unless on (job, instance) driftbell_incidents_open
            )
        annotations: &incident
          summary: >-
            {{ $info := printf "driftbell_incident_info{instance=%q,incident=%q}" $labels.instance $labels.incident -}}
            {{ $latest := printf "topk(1, max_over_time(timestamp(%s)[10m:15s]))" $info -}}
            {{ with printf "%s or on () %s" $info $latest | query -}}
            {{ first . | label "summary" }}{{ else }}Incident {{ $labels.incident }}{{ end }}
          page: "http://{{ $labels.instance }}/incident?id={{ $labels.incident | urlquery }}"

      # Most warnings pass by themselves. One that stays, such as a dead sensor, is worth a ticket.
      - alert: DriftbellLastingWarning
        expr: driftbell_incident_active{severity="warning"}
        for: 10m
        annotations: *incident

  # These two stand in where a job has had no incident metrics for ten minutes: an older driftbell,
  # or a cluster whose grouping has stopped. For an alert on each stream, delete their last lines.
  - name: driftbell-sensors
    rules:
      # An alarm's kind can change, which would page twice, so it is dropped.
      - alert: DriftbellCriticalAlarm
        expr: |
          (driftbell_alarm_active{severity="critical"}
            or max without (kind) (driftbell_alarm_recent{severity="critical"}))
            unless on (job) last_over_time(driftbell_incidents_open[10m])
        annotations:
          summary: >-
            {{ $series := printf "{instance=%q,stream=%q,severity='critical'}" $labels.instance $labels.stream -}}
            {{ $labels.stream }}: critical
            {{ $kinds := printf "max by (kind) (driftbell_alarm_info%s or on () driftbell_alarm_recent%s)" $series $series -}}
            {{ range $n, $each := query $kinds | sortByLabel "kind" }}{{ if $n }}, {{ end -}}
            {{ label "kind" $each }}{{ else }}alarm{{ end }}
          page: &stream_page "http://{{ $labels.instance }}/stream?name={{ $labels.stream | urlquery }}"

      # A silence that a rule makes critical is the alert above, and must not page twice.
      - alert: DriftbellSensorSilent
        expr: |
          driftbell_alarm_active{severity="warning"}
            and on (job, instance, stream, severity) driftbell_alarm_info{kind="silent"}
            unless on (job) last_over_time(driftbell_incidents_open[10m])
        annotations:
          summary: "{{ $labels.stream }} has stopped reporting"
          page: *stream_page

  - name: driftbell-daemon
    rules:
      - alert: DriftbellDown
        expr: up{job="driftbell"} == 0 or absent(up{job="driftbell"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: driftbell does not answer, so no sensor is being watched

      - alert: DriftbellBrokerDown
        expr: driftbell_mqtt_connected == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: driftbell has no connection to the broker; its log says why

      - alert: DriftbellSubscriptionRefused
        expr: driftbell_mqtt_subscriptions_refused > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The broker refuses {{ $value }} of driftbell's topic filters

      - alert: DriftbellSubscriptionUnanswered
        expr: driftbell_mqtt_subscriptions_unanswered > 0
        labels: {severity: warning}
        annotations:
          summary: The broker does not answer {{ $value }} of driftbell's subscriptions

      - alert: DriftbellStoreFailing
        expr: driftbell_store_writable == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: driftbell cannot write to its state_dir; is the disk full?

      # In a long outage, DriftbellBrokerDown takes its place.
      - alert: DriftbellEventsStuck
        expr: driftbell_events_stalled == 1 unless max_over_time(driftbell_mqtt_connected[5m]) == 0
        labels: {severity: warning}
        annotations:
          summary: Alarm events have waited a minute for the broker; driftbell's log says why

      - alert: DriftbellEventsLost
        expr: |
          increase(driftbell_events_set_aside_total[15m]) > 0
            or increase(driftbell_events_discarded_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Some alarm events will never reach the broker; they are in driftbell's log

      - alert: DriftbellReadingsDropped
        expr: increase(driftbell_dropped_total{reason=~"too_.*|expired|internal_error"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "driftbell is dropping readings: {{ $labels.reason }}"

      # A bad message now and then is ordinary, so these must go on for half an hour.
      - alert: DriftbellReadingsUnusable
        expr: |
          increase(
            driftbell_dropped_total{reason=~"malformed|ambiguous_number|not_a_number|late|bad_time"}[15m]
          ) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "A device keeps sending readings that driftbell cannot use: {{ $labels.reason }}"
          page: "http://{{ $labels.instance }}/skipped"

      - alert: DriftbellReceiverDown
        expr: driftbell_receiver_up == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: driftbell cannot notify {{ $labels.receiver }}; its log says why

      # These four apply only to `driftbell cluster`.
      - alert: DriftbellKafkaDown
        expr: driftbell_kafka_connected == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: driftbell cannot use Kafka; its log says why

      - alert: DriftbellSourceQuiet
        expr: max by (job, topic) (driftbell_source_quiet) == 1
        labels: {severity: critical}
        annotations:
          summary: The broker's own bridge writes nothing to {{ $labels.topic }}

      - alert: DriftbellWorkersIdle
        expr: sum by (job) (driftbell_partitions) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No driftbell worker has a partition, so no sensor is being watched

      - alert: DriftbellWorkerBehind
        expr: driftbell_lag_seconds > 120
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A driftbell worker is minutes behind, so its alarms are late; add workers

      - alert: DriftbellReloadFailed
        expr: driftbell_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: driftbell rejected its new config and runs on the old one; its log says why
