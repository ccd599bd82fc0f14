{{- if .Values.networkPolicy.enabled }}
{{- $api := dict "root" $ "name" "api" }}
{{- $release := dict "matchLabels" (include "moodwave.release" $ | fromYaml) | toJson }}
{{- with .Values.networkPolicy }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "moodwave.metadata" (dict "root" $ "name" "all") | nindent 2 }}
spec:
  podSelector: {{ $release }}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: {{ $release }}
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: {{ quote .monitoringNamespace }}}
      ports: [{port: 9100}]
  egress:
    - to:
        - podSelector: {{ $release }}
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    {{- if .egressPorts }}
    - to: {{ toJson .egressTo }}
      ports:
        {{- range .egressPorts }}
        - port: {{ . }}
        {{- end }}
    {{- end }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "moodwave.metadata" $api | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "moodwave.selector" $api | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: {{ quote .ingressNamespace }}}
      ports: [{port: 8080}]
  {{- $ports := concat $.Values.webhooks.ports (list (and $.Values.smtp.host $.Values.smtp.port)) }}
  {{- if compact $ports }}
  egress:
    - to: {{ toJson .contactsTo }}
      ports:
        {{- range compact $ports }}
        - port: {{ . }}
        {{- end }}
  {{- end }}
{{- end }}
{{- end }}
