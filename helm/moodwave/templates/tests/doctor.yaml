{{- $this := dict "root" $ "name" "doctor" "mqtt" true "args" (list "doctor") }}
{{- $pod := include "moodwave.podMetadata" (merge (dict "service" .Values.defaults "stores" true) $this) | fromYaml }}
{{- $hook := dict "annotations" (dict "helm.sh/hook" "test") }}
apiVersion: v1
kind: Pod
metadata: {{ merge $hook (include "moodwave.metadata" $this | fromYaml) $pod | toJson }}
spec:
  {{- include "moodwave.command" $this | nindent 2 }}
