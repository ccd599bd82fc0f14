{{- $this := dict "root" $ "name" "topics" }}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "moodwave.metadata" $this | nindent 2 }}
  annotations:
    {{- /* First, so that a wrong URL stops the installation; but our own Kafka is not there yet.
    No pod waits for it: each makes the topics that are missing, and migrates the record itself. */}}
    helm.sh/hook: {{ .Values.evaluation.enabled | ternary "post-install,post-upgrade" "pre-install,pre-upgrade" }}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  template:
    metadata:
      {{- include "moodwave.podMetadata" (dict "root" $ "name" "topics" "service" .Values.defaults) | nindent 6 }}
    spec:
      {{- include "moodwave.pod" $this | nindent 6 }}
      restartPolicy: Never
      {{- include "moodwave.placement" (dict "root" $ "service" .Values.defaults) | nindent 6 }}
      containers:
        - {{ include "moodwave.container" $this | indent 10 | trim }}
          args: [prepare, topics]
          env:
            {{- include "moodwave.environment" $this | trim | nindent 12 }}
          volumeMounts:
            {{- include "moodwave.mounts" $ | nindent 12 }}
      volumes:
        {{- include "moodwave.volumes" $ | nindent 8 }}
