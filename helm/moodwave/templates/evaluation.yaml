{{- if .Values.evaluation.enabled }}
{{- $files := dict "root" $ "name" "servers" }}
{{- $volume := dict "accessModes" (list "ReadWriteOnce") "resources" (dict "requests" (dict "storage" .Values.evaluation.volumeSize)) }}
{{- $servers := dict
  "kafka" (dict "port" 9092 "user" 1000 "memory" "1536Mi" "folder" "/var/lib/kafka/data" "command"
    (list "sh" "/etc/moodwave/kafka.sh" (include "moodwave.name" (dict "root" $ "name" "kafka"))))
  "mosquitto" (dict "port" 1883 "user" 10001 "memory" "256Mi" "folder" "/accounts" "command"
    (list "mosquitto" "-c" "/etc/moodwave/mosquitto.conf"))
  "postgres" (dict "port" 5432 "user" 999 "memory" "1Gi" "folder" "/var/lib/postgresql/data" "command"
    (list "docker-entrypoint.sh" "postgres" "-c" (printf "max_connections=%d" (include "moodwave.connections" $ | add 20))))
  "redis" (dict "port" 6379 "user" 999 "memory" "1Gi" "folder" "/data" "command"
    (list "redis-server" "/etc/moodwave/redis.conf" "--requirepass" "$(PASSWORD)")) }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "moodwave.metadata" $files | nindent 2 }}
data:
  {{- (.Files.Glob "files/*.{conf,properties,sh}").AsConfig | nindent 2 }}
{{- if not .Values.storage.existingClaim }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "moodwave.metadata" (dict "root" $ "name" "data") | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep
spec: {{ toJson $volume }}
{{- end }}
{{- range $name, $server := $servers }}
{{- $this := dict "root" $ "name" $name "user" $server.user }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "moodwave.metadata" $this | nindent 2 }}
spec:
  selector:
    {{- include "moodwave.selector" $this | nindent 4 }}
  ports:
    - {name: {{ $name }}, port: {{ $server.port }}}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "moodwave.metadata" $this | nindent 2 }}
spec:
  serviceName: {{ include "moodwave.name" $this }}
  selector:
    matchLabels:
      {{- include "moodwave.selector" $this | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "moodwave.selector" $this | nindent 8 }}
    spec:
      {{- include "moodwave.pod" $this | nindent 6 }}
      {{- if eq $name "mosquitto" }}
      initContainers:
        - {{ include "moodwave.container" (dict "root" $ "name" "accounts") | indent 10 | trim }}
          args: [prepare, mosquitto, /accounts/security.json]
          env:
            {{- include "moodwave.environment" (dict "root" $ "mqtt" true) | trim | nindent 12 }}
          volumeMounts:
            - {name: data, mountPath: /accounts}
      {{- end }}
      containers:
        - name: {{ $name }}
          image: {{ index $.Values.evaluation.images $name | quote }}
          command: {{ toJson $server.command }}
          {{- if eq $name "redis" }}
          env:
            {{- include "moodwave.secret" (dict "root" $ "variable" "PASSWORD" "key" "password") | nindent 12 }}
          {{- else if eq $name "postgres" }}
          env:
            {{- include "moodwave.secret" (dict "root" $ "variable" "POSTGRES_PASSWORD" "key" "password") | nindent 12 }}
            - {name: POSTGRES_USER, value: moodwave}
            - {name: PGDATA, value: {{ $server.folder }}/cluster} # it must own an empty folder
          {{- end }}
          resources:
            requests: {cpu: 100m, memory: {{ $server.memory }}}
            limits: {cpu: "1", memory: {{ $server.memory }}}
          {{- include "moodwave.restricted" $ | nindent 10 }}
          readinessProbe:
            tcpSocket: {port: {{ $server.port }}}
          volumeMounts:
            - {name: data, mountPath: {{ $server.folder }}}
            - {name: files, mountPath: /etc/moodwave, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            {{- if eq $name "postgres" }}
            - {name: tmp, mountPath: /var/run/postgresql}
            {{- end }}
      volumes:
        - {name: files, configMap: {name: {{ include "moodwave.name" $files }}}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec: {{ toJson $volume }}
{{- end }}
{{- end }}
