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

{{/* A service's own values over the defaults, as YAML. One that is stopped does not scale. */}}
{{- define "moodwave.service" -}}
{{- $values := .root.Values }}
{{- $service := mergeOverwrite (deepCopy $values.defaults) (index $values.services .name) }}
{{- if or $values.stopped $values.backup.restore (eq (int $service.replicas) 0) }}
  {{- $_ := set $service "replicas" 0 }}
  {{- $_ = set $service "scaleOn" "none" }}
{{- end -}}
{{ toYaml $service }}
{{- end }}

{{/* The values of whichever of httpRoute and ingress is enabled, as YAML. Takes the root. */}}
{{- define "moodwave.entry" -}}
{{- if and .Values.httpRoute.enabled .Values.ingress.enabled }}
  {{- fail "httpRoute and ingress are both enabled: choose one" }}
{{- end -}}
{{ .Values.httpRoute.enabled | ternary .Values.httpRoute .Values.ingress | toYaml }}
{{- end }}
