{{- if .Values.httpRoute.enabled }}
{{- $api := dict "root" $ "name" "api" }}
{{- with .Values.httpRoute }}
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  {{- include "moodwave.metadata" $api | nindent 2 }}
  annotations: {{ toJson .annotations }}
spec:
  parentRefs: {{ toJson .parentRefs }}
  hostnames: [{{ quote .host }}]
  rules:
    - matches:
        - path: {type: PathPrefix, value: /}
      backendRefs:
        - {name: {{ include "moodwave.name" $api }}, port: 8080}
      timeouts:
        request: {{ quote .timeout }}
{{- end }}
{{- end }}
