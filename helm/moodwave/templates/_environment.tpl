{{/* Takes "root", "variable" and "key". */}}
{{- define "moodwave.secret" -}}
- name: {{ .variable }}
  valueFrom:
    secretKeyRef: {name: {{ quote .root.Values.existingSecret }}, key: {{ .key }}}
{{- end }}

{{/* Takes "root", and "mqtt" for the few that need the broker's administrator account.
"notifies" is for the one that tells contacts of alerts and signs staff in. */}}
{{- define "moodwave.environment" -}}
{{- $root := .root }}
{{- $values := $root.Values }}
{{- $settings := dict
  "PREFIX" $values.prefix
  "KAFKA_PARTITIONS" $values.kafka.partitions
  "KAFKA_REPLICAS" $values.kafka.replicas
  "BUS_RETENTION_S" $values.kafka.retentionSeconds
  "MQTT_PUBLIC_URL" $values.mqttPublicUrl
  "ARCHIVE_URL" $values.storage.archiveUrl
  "TLS_CA_FILE" (and $values.caSecret "/etc/moodwave/ca/ca.crt") }}
{{- if .notifies }}
  {{- $entry := include "moodwave.entry" $root | fromYaml }}
  {{- $ingress := and $entry.enabled (printf "https://%s" $entry.host) }}
  {{- $_ := set $settings "PUBLIC_URL" (coalesce $values.publicUrl $ingress) }}
  {{- $_ = set $settings "WEBHOOK_NETWORKS" (join "," $values.webhooks.networks) }}
  {{- $_ = set $settings "PUSH_CONTACT" $values.pushContact }}
  {{- range $name, $value := omit $values.smtp "existingSecret" }}
    {{- $_ = set $settings (printf "SMTP_%s" (upper $name)) $value }}
  {{- end }}
  {{- with $values.smtp.existingSecret }}
- name: MOODWAVE_SMTP_PASSWORD
  valueFrom:
    secretKeyRef: {name: {{ quote . }}, key: smtp-password}
  {{- end }}
  {{- $signIn := $values.signIn | default dict }}
  {{- $_ = set $settings "REQUIRE_SECOND_FACTOR" $signIn.requireSecondFactor }}
  {{- with $signIn.existingSecret }}
- name: MOODWAVE_SECRET_KEY
  valueFrom:
    secretKeyRef: {name: {{ quote . }}, key: secret-key}
  {{- end }}
  {{- range $name, $value := omit ($signIn.oidc | default dict) "existingSecret" }}
    {{- $_ = set $settings (printf "OIDC_%s" (snakecase $name | upper)) $value }}
  {{- end }}
  {{- with ($signIn.oidc).existingSecret }}
- name: MOODWAVE_OIDC_CLIENT_SECRET
  valueFrom:
    secretKeyRef: {name: {{ quote . }}, key: oidc-client-secret}
  {{- end }}
{{- end }}
{{- if $values.evaluation.enabled }}
  {{- $prefix := include "moodwave.name" (dict "root" $root "name" "") }}
  {{- $_ := set $settings "BUS_URL" (printf "kafka://%skafka:9092" $prefix) }}
  {{- $_ = set $settings "REDIS_URL" (printf "redis://:$(PASSWORD)@%sredis:6379" $prefix) }}
  {{- if .mqtt }}
    {{- $_ = set $settings "MQTT_URL" (printf "mqtt://_platform:$(PASSWORD)@%smosquitto:1883" $prefix) }}
  {{- end }}
{{ include "moodwave.secret" (dict "root" $root "variable" "PASSWORD" "key" "password") }}
{{- else }}
{{ include "moodwave.secret" (dict "root" $root "variable" "MOODWAVE_BUS_URL" "key" "bus-url") }}
{{ include "moodwave.secret" (dict "root" $root "variable" "MOODWAVE_REDIS_URL" "key" "redis-url") }}
  {{- if .mqtt }}
{{ include "moodwave.secret" (dict "root" $root "variable" "MOODWAVE_MQTT_URL" "key" "mqtt-url") }}
  {{- end }}
{{- end }}
{{ include "moodwave.database" $root }}
{{- range $name, $value := mergeOverwrite $settings $values.options }}
  {{- if not (kindIs "invalid" $value) }}
- name: MOODWAVE_{{ $name }}
  {{- /* toJson keeps a large number from becoming 1.2096e+06. */}}
  value: {{ kindIs "string" $value | ternary $value (toJson $value) | quote }}
  {{- end }}
{{- end }}
{{- range $values.extraEnv }}
- {{ toJson . }}
{{- end }}
{{- end }}
