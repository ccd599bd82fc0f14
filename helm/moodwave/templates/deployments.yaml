{{- range $name, $_ := .Values.services }}
{{- $this := dict "root" $ "name" $name }}
{{- $service := include "moodwave.service" $this | fromYaml }}
{{- $stores := has $name (list "api" "archive") }}
{{- $claim := $.Values.storage.existingClaim }}
{{- $ownClaim := and $.Values.evaluation.enabled (not $claim) }}
{{- if $ownClaim }}
  {{- $claim = include "moodwave.name" (dict "root" $ "name" "data") }}
{{- end }}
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
      labels:
        {{- include "moodwave.selector" $this | nindent 8 }}
        {{- if $stores }}
        moodwave/stores: {{ quote $.Release.Name }}
        {{- end }}
    spec:
      {{- include "moodwave.pod" $this | nindent 6 }}
      nodeSelector: {{ toJson $service.nodeSelector }}
      tolerations: {{ toJson $service.tolerations }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "moodwave.selector" $this | nindent 14 }}
      {{- if and $stores $ownClaim }}
      affinity: # the evaluation's volume attaches to one node
        podAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  moodwave/stores: {{ quote $.Release.Name }}
      {{- end }}
      containers:
        - {{ include "moodwave.container" (dict "root" $ "name" $name "resources" $service.resources) | indent 10 | trim }}
          args: [run, {{ $name }}]
          env:
            {{- include "moodwave.environment" (dict "root" $ "mqtt" (has $name (list "api" "gateway")) "notifies" (eq $name "api")) | trim | nindent 12 }}
            {{- if and (eq $name "api") $.Values.ingress.enabled }}
            - name: FORWARDED_ALLOW_IPS
              value: {{ quote $.Values.ingress.trustedProxies }}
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
