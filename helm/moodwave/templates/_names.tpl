{{/* Unless it says otherwise, a template takes (dict "root" $ "name" COMPONENT). */}}

{{- define "moodwave.name" -}}
{{ .root.Release.Name | trunc 36 | trimSuffix "-" }}-{{ .name }}
{{- end }}

{{/* Takes the root. */}}
{{- define "moodwave.release" -}}
app.kubernetes.io/name: moodwave
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "moodwave.selector" -}}
{{ include "moodwave.release" .root }}
app.kubernetes.io/component: {{ .name }}
{{- end }}

{{- define "moodwave.metadata" -}}
name: {{ include "moodwave.name" . }}
labels:
  {{- include "moodwave.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ .root.Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ .root.Release.Service }}
{{- end }}

{{/* A service's own values over the defaults, as YAML. */}}
{{- define "moodwave.service" -}}
{{ mergeOverwrite (deepCopy .root.Values.defaults) (index .root.Values.services .name) | toYaml }}
{{- end }}
