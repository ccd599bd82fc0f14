{{- range $name, $_ := .Values.services }}
{{- $this := dict "root" $ "name" $name }}
{{- $service := include "moodwave.service" $this | fromYaml }}
{{- $isStage := not (has $name (list "api" "gateway")) }}
{{- $limit := eq $service.scaleOn "none" | ternary "replicas" "maxReplicas" }}
{{- $most := index $service $limit | int }}
{{- if and $isStage (gt $most (int $.Values.kafka.partitions)) }}
  {{- fail (printf "services.%s.%s is above kafka.partitions, so some replicas would have no work" $name $limit) }}
{{- end }}
{{- if gt (int $service.replicas) $most }}
  {{- fail (printf "services.%s.maxReplicas is below its replicas" $name) }}
{{- end }}
{{- if eq $service.scaleOn "cpu" }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "moodwave.metadata" $this | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ include "moodwave.name" $this }}}
  minReplicas: {{ $service.replicas }}
  maxReplicas: {{ $most }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ $service.cpuPercent }}}
{{- else if eq $service.scaleOn "lag" }}
{{- if not $isStage }}
  {{- fail (printf "services.%s.scaleOn must be cpu or none: its load is not consumer lag" $name) }}
{{- end }}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "moodwave.metadata" $this | nindent 2 }}
spec:
  scaleTargetRef: {name: {{ include "moodwave.name" $this }}}
  minReplicaCount: {{ $service.replicas }}
  maxReplicaCount: {{ $most }}
  triggers:
    - type: kafka # without a topic, the lag is that of all the group's topics
      metadata:
        bootstrapServers: {{ required "keda.bootstrapServers is needed to scale on lag" $.Values.keda.bootstrapServers | quote }}
        consumerGroup: {{ with $.Values.prefix }}{{ . }}.{{ end }}moodwave.{{ $name }}
        lagThreshold: {{ int $service.lagEvents | quote }}
        offsetResetPolicy: earliest
      {{- with $.Values.keda.triggerAuthentication }}
      authenticationRef: {name: {{ quote . }}}
      {{- end }}
{{- end }}
{{- end }}
