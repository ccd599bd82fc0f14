{{/* The variable that names the database, after PASSWORD. Takes the root. */}}
{{- define "moodwave.database" -}}
{{- if and .Values.evaluation.enabled .Values.databaseSecret }}
  {{- fail "databaseSecret would be ignored: evaluation.enabled brings its own PostgreSQL. Remove one of the two" }}
{{- else if .Values.evaluation.enabled -}}
- name: MOODWAVE_DATABASE_URL
  value: postgresql://moodwave:$(PASSWORD)@{{ include "moodwave.name" (dict "root" . "name" "postgres") }}:5432/moodwave
{{- else if .Values.databaseSecret -}}
- name: MOODWAVE_DATABASE_URL
  valueFrom:
    secretKeyRef: {name: {{ quote .Values.databaseSecret }}, key: database-url}
{{- else }}
  {{- fail "No PostgreSQL is given, and the trial's record needs one. Set databaseSecret to the name of a Secret whose key database-url is postgresql://user:password@host:5432/database. If this release keeps its record in Redis, stop its services first: see docs/operator/upgrading.md" }}
{{- end }}
{{- end }}

{{/* The most connections, with every service at its most replicas and being rolled. Takes the root. */}}
{{- define "moodwave.connections" -}}
{{- $total := 0 }}
{{- range $name, $_ := .Values.services }}
  {{- $service := include "moodwave.service" (dict "root" $ "name" $name) | fromYaml }}
  {{- $replicas := eq $service.scaleOn "none" | ternary $service.replicas $service.maxReplicas }}
  {{- $pods := mulf $replicas 1.25 | ceil }}{{/* a rolling update adds a quarter */}}
  {{- $total = eq $name "api" | ternary 10 2 | mul $pods | add $total }}
{{- end }}
{{- $total }}
{{- end }}
