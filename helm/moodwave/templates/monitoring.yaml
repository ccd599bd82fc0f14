{{- if .Values.monitoring.enabled }}
{{- $metadata := include "moodwave.metadata" (dict "root" $ "name" "monitoring") | fromYaml }}
{{- $_ := merge $metadata.labels .Values.monitoring.labels }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{ toJson $metadata }}
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "moodwave.release" $ | nindent 6 }}
  endpoints:
    - port: metrics
      interval: 10s # a stalled service says so for at least this long before it exits
      honorLabels: true
      relabelings:
        - sourceLabels: [__meta_kubernetes_service_label_app_kubernetes_io_component]
          targetLabel: service
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{ toJson $metadata }}
spec:
  {{- .Files.Get "files/alerts.yml" | nindent 2 }}
---
{{- $_ = set $metadata.labels "grafana_dashboard" "1" }}
apiVersion: v1
kind: ConfigMap
metadata: {{ toJson $metadata }}
data:
  moodwave.json: {{ .Files.Get "files/dashboard.json" | toJson }}
{{- end }}
