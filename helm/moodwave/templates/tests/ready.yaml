{{- $this := dict "root" $ "name" "test" }}
apiVersion: v1
kind: Pod
metadata:
  {{- include "moodwave.metadata" $this | nindent 2 }}
  annotations:
    helm.sh/hook: test
spec:
  {{- include "moodwave.pod" $this | nindent 2 }}
  restartPolicy: Never
  {{- include "moodwave.placement" (dict "root" $ "service" .Values.defaults) | nindent 2 }}
  containers:
    - {{ include "moodwave.container" $this | indent 6 | trim }}
      command:
        - python
        - -c
        - |
          import sys, urllib.request
          for url in sys.argv[1:]:
              print(url, end=" ", flush=True)
              print(urllib.request.urlopen(url, timeout=10).status)
      args:
        {{- range $name, $_ := .Values.services }}
        {{- if (include "moodwave.service" (dict "root" $ "name" $name) | fromYaml).replicas }}
        - http://{{ include "moodwave.name" (dict "root" $ "name" $name) }}:9100/readyz
        {{- end }}
        {{- end }}
        - http://{{ include "moodwave.name" (dict "root" $ "name" "api") }}:8080/sign-in
