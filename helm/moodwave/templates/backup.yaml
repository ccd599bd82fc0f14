{{- with .Values.backup }}
{{- if .existingClaim }}
{{- $this := dict "root" $ "name" "backup" "backups" true "args" (list "archive" "backup" "/backups" (printf "--keep=%d" (int .keep))) }}
apiVersion: batch/v1
kind: CronJob
metadata:
  {{- include "moodwave.metadata" $this | nindent 2 }}
spec:
  schedule: {{ quote .schedule }}
  suspend: {{ or $.Values.stopped (not (empty .restore)) }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      template:
        metadata:
          {{- include "moodwave.podMetadata" (merge (dict "service" $.Values.defaults "stores" true) $this) | nindent 10 }}
        spec:
          {{- include "moodwave.command" $this | nindent 10 }}
{{- end }}
{{- if .restore }}
{{- $this := dict "root" $ "name" "restore" "backups" true "args" (list "archive" "restore" (printf "/backups/%s" .restore)) }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "moodwave.metadata" $this | nindent 2 }}
  annotations:
    {{- /* No service runs meanwhile, so there is none for Helm to wait for first. */}}
    helm.sh/hook: post-install,post-upgrade
    helm.sh/hook-weight: "1"
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  backoffLimit: 0
  template:
    metadata:
      {{- include "moodwave.podMetadata" (merge (dict "service" $.Values.defaults "stores" true) $this) | nindent 6 }}
    spec:
      {{- include "moodwave.command" $this | nindent 6 }}
{{- end }}
{{- end }}
