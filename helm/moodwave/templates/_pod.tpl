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
image: {{ printf "%s:%s%s" $image.repository ($image.tag | default .root.Chart.AppVersion) (and $image.digest (printf "@%s" $image.digest)) | quote }}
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

{{/* Takes "root", "name", the "service" values, and "stores" if it uses the archive. */}}
{{- define "moodwave.podMetadata" -}}
{{- $labels := include "moodwave.selector" . | fromYaml }}
{{- if .stores }}
  {{- $_ := set $labels "moodwave/stores" .root.Release.Name }}
{{- end -}}
labels: {{ merge $labels .service.podLabels | toJson }}
annotations: {{ toJson .service.podAnnotations }}
{{- end }}

{{/* Where a pod runs, and as whom. It takes the same. */}}
{{- define "moodwave.placement" -}}
{{- $affinity := deepCopy .service.affinity }}
{{- if and .stores .root.Values.evaluation.enabled (not .root.Values.storage.existingClaim) }}
  {{- /* The evaluation's volume attaches to one node. */}}
  {{- $others := dict "matchLabels" (dict "moodwave/stores" .root.Release.Name) }}
  {{- $beside := dict "topologyKey" "kubernetes.io/hostname" "labelSelector" $others }}
  {{- $_ := set $affinity "podAffinity" (dict "requiredDuringSchedulingIgnoredDuringExecution" (list $beside)) }}
{{- end -}}
nodeSelector: {{ toJson .service.nodeSelector }}
tolerations: {{ toJson .service.tolerations }}
affinity: {{ toJson $affinity }}
{{- with .service.serviceAccountName | default .root.Values.serviceAccountName }}
serviceAccountName: {{ quote . }}
{{- end }}
{{- with .service.priorityClassName }}
priorityClassName: {{ quote . }}
{{- end }}
{{- end }}
