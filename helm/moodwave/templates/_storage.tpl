{{/* The claim for /data, if there is one. Takes the root. */}}
{{- define "moodwave.claim" -}}
{{- if .Values.storage.existingClaim }}
  {{- .Values.storage.existingClaim }}
{{- else if .Values.evaluation.enabled }}
  {{- include "moodwave.name" (dict "root" . "name" "data") }}
{{- end }}
{{- end }}

{{/* A pod that runs one command on the servers and the archive, and ends. Takes "root", "name" and
"args"; "mqtt" for the broker's account, and "backups" to mount those. */}}
{{- define "moodwave.command" -}}
{{- $values := .root.Values }}
{{- $claim := include "moodwave.claim" .root -}}
{{ include "moodwave.pod" . }}
{{ include "moodwave.placement" (dict "root" .root "service" $values.defaults "stores" true) }}
restartPolicy: Never
containers:
  - {{ include "moodwave.container" (dict "root" .root "name" .name "resources" $values.backup.resources) | indent 4 | trim }}
    args: {{ toJson .args }}
    env:
      {{- include "moodwave.environment" . | trim | nindent 6 }}
    {{- with $values.storage.existingSecret }}
    envFrom:
      - secretRef: {name: {{ quote . }}}
    {{- end }}
    volumeMounts:
      {{- include "moodwave.mounts" .root | nindent 6 }}
      - {name: data, mountPath: /data}
      {{- if .backups }}
      - {name: backups, mountPath: /backups}
      {{- end }}
      {{- range $values.extraVolumeMounts }}
      - {{ toJson . }}
      {{- end }}
volumes:
  {{- include "moodwave.volumes" .root | nindent 2 }}
  - name: data
    {{- if $claim }}
    persistentVolumeClaim: {claimName: {{ quote $claim }}}
    {{- else }}
    emptyDir: {}
    {{- end }}
  {{- if .backups }}
  - name: backups
    persistentVolumeClaim: {claimName: {{ quote $values.backup.existingClaim }}}
  {{- end }}
  {{- range $values.extraVolumes }}
  - {{ toJson . }}
  {{- end }}
{{- end }}
