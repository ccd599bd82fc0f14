{{- range $name, $_ := .Values.services }}
{{- $this := dict "root" $ "name" $name }}
{{- $service := include "moodwave.service" $this | fromYaml }}
{{- $stores := has $name (list "api" "archive") }}
{{- $claim := include "moodwave.claim" $ }}
{{- $entry := include "moodwave.entry" $ | fromYaml }}
{{- $pod := dict "root" $ "name" $name "service" $service "stores" $stores }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "moodwave.metadata" $this | nindent 2 }}
spec:
  {{- if eq $service.scaleOn "none" }}
  replicas: {{ $service.replicas }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "moodwave.selector" $this | nindent 6 }}
  template:
    metadata:
      {{- include "moodwave.podMetadata" $pod | nindent 6 }}
    spec:
      {{- include "moodwave.pod" $this | nindent 6 }}
      {{- include "moodwave.placement" $pod | nindent 6 }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "moodwave.selector" $this | nindent 14 }}
      containers:
        - {{ include "moodwave.container" (dict "root" $ "name" $name "resources" $service.resources) | indent 10 | trim }}
          args: [run, {{ $name }}]
          env:
            {{- include "moodwave.environment" (dict "root" $ "mqtt" (has $name (list "api" "gateway")) "notifies" (eq $name "api")) | trim | nindent 12 }}
            {{- if and (eq $name "api") $entry.enabled }}
            - name: FORWARDED_ALLOW_IPS
              value: {{ quote $entry.trustedProxies }}
            {{- end }}
            {{- range $service.extraEnv }}
            - {{ toJson . }}
            {{- end }}
          {{- if and $stores $.Values.storage.existingSecret }}
          envFrom:
            - secretRef: {name: {{ quote $.Values.storage.existingSecret }}}
          {{- end }}
          ports:
            - {name: metrics, containerPort: 9100}
            {{- if eq $name "api" }}
            - {name: http, containerPort: 8080}
            {{- end }}
          startupProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300 # a start includes any migration of the database
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          volumeMounts:
            {{- include "moodwave.mounts" $ | nindent 12 }}
            {{- if and $stores $claim }}
            - {name: data, mountPath: /data}
            {{- end }}
            {{- range $.Values.extraVolumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        {{- include "moodwave.volumes" $ | nindent 8 }}
        {{- if and $stores $claim }}
        - name: data
          persistentVolumeClaim: {claimName: {{ quote $claim }}}
        {{- end }}
        {{- range $.Values.extraVolumes }}
        - {{ toJson . }}
        {{- end }}
{{- end }}
