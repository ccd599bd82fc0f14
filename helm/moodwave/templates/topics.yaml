{{- $this := dict "root" $ "name" "topics" }}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "moodwave.metadata" $this | nindent 2 }}
  annotations:
    {{- /* First, so that a wrong URL stops the installation; but our own Kafka is not there yet. */}}
    helm.sh/hook: {{ .Values.evaluation.enabled | ternary "post-install,post-upgrade" "pre-install,pre-upgrade" }}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  template:
    metadata:
      labels:
        {{- include "moodwave.selector" $this | nindent 8 }}
    spec:
      {{- include "moodwave.pod" $this | nindent 6 }}
      restartPolicy: Never
      nodeSelector: {{ toJson .Values.defaults.nodeSelector }}
      tolerations: {{ toJson .Values.defaults.tolerations }}
      containers:
        - {{ include "moodwave.container" $this | indent 10 | trim }}
          args: [prepare, topics]
          env:
            {{- include "moodwave.environment" $this | trim | nindent 12 }}
          volumeMounts:
            {{- include "moodwave.mounts" $ | nindent 12 }}
      volumes:
        {{- include "moodwave.volumes" $ | nindent 8 }}
