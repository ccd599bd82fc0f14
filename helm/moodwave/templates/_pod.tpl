{{/* What every pod has. Takes "root", and "user" if that is not the image's 10001. */}}
{{- define "moodwave.pod" -}}
{{- $user := .user | default 10001 -}}
automountServiceAccountToken: false
{{- /* Links would set variables such as MOODWAVE_MQTT_PORT=tcp://..., which are settings here. */}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: {{ $user }}
  runAsGroup: {{ $user }}
  fsGroup: {{ $user }}
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- with .root.Values.image.pullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- end }}

{{- define "moodwave.restricted" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/* A container of Moodwave's image. Takes "root", "name", and "resources" if not the default. */}}
{{- define "moodwave.container" -}}
{{- $image := .root.Values.image -}}
name: {{ .name }}
image: {{ printf "%s:%s" $image.repository ($image.tag | default .root.Chart.AppVersion) | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
resources: {{ .resources | default .root.Values.defaults.resources | toJson }}
{{ include "moodwave.restricted" . }}
{{- end }}

{{/* The volumes and mounts of whatever connects to the servers. Both take the root. */}}
{{- define "moodwave.volumes" -}}
- {name: tmp, emptyDir: {}}
{{- with .Values.caSecret }}
- name: ca
  secret:
    secretName: {{ quote . }}
    items: [{key: ca.crt, path: ca.crt}]
{{- end }}
{{- end }}

{{- define "moodwave.mounts" -}}
- {name: tmp, mountPath: /tmp}
{{- if .Values.caSecret }}
- {name: ca, mountPath: /etc/moodwave/ca, readOnly: true}
{{- end }}
{{- end }}
