{{- range $name, $_ := .Values.services }}
{{- $this := dict "root" $ "name" $name }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "moodwave.metadata" $this | nindent 2 }}
spec:
  selector:
    {{- include "moodwave.selector" $this | nindent 4 }}
  ports:
    - {name: metrics, port: 9100, targetPort: metrics}
    {{- if eq $name "api" }}
    - {name: http, port: 8080, targetPort: http}
    {{- end }}
{{- end }}
