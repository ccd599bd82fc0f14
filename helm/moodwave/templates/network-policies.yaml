{{- if .Values.networkPolicy.enabled }}
{{- $api := dict "root" $ "name" "api" }}
{{- $release := dict "matchLabels" (include "moodwave.release" $ | fromYaml) | toJson }}
{{- $named := list }}{{/* the ports that the values give away; those in Secrets cannot be seen */}}
{{- range regexFindAll ":[0-9]{2,5}(,|&|$| )" (cat .Values.keda.bootstrapServers .Values.mqttPublicUrl .Values.storage.archiveUrl) -1 }}
  {{- $named = append $named (regexFind "[0-9]+" . | float64) }}
{{- end }}
{{- $from := .Values.networkPolicy.ingressNamespace }}
{{- if and .Values.ingress.enabled (has (.Values.ingress.className | default "") (list "" "nginx")) }}
  {{- $from = $from | default "ingress-nginx" }}{{/* as before this value had to be set */}}
{{- end }}
{{- if and (include "moodwave.entry" $ | fromYaml).enabled (not $from) }}
  {{- fail "networkPolicy.ingressNamespace must name the namespace of the proxy's pods" }}
{{- end }}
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
        {{- range concat .egressPorts $named | uniq }}
        - {{ kindIs "map" . | ternary . (dict "port" .) | toJson }}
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
  {{- with $from }}
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: {{ quote . }}}
      ports: [{port: 8080}]
  {{- end }}
  {{- $ports := concat $.Values.webhooks.ports (list (and $.Values.smtp.host $.Values.smtp.port)) }}
  {{- with (($.Values.signIn).oidc).issuer }}
    {{- $port := regexFind ":[0-9]+$" (urlParse .).host | trimPrefix ":" | default "443" }}
    {{- $ports = append $ports (float64 $port) | uniq }}
  {{- end }}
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
