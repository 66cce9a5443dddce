{{- $keda := .Values.keda -}}
{{- if $keda.enabled -}}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "keyturn.metadata" (dict "root" . "component" "worker") | nindent 2 }}
spec:
  scaleTargetRef:
    name: {{ include "keyturn.name" . }}-worker
  minReplicaCount: {{ int $keda.minReplicas }}
  maxReplicaCount: {{ int $keda.maxReplicas }}
  triggers:
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: {{ required "keda.prometheusAddress is required" $keda.prometheusAddress | quote }}
        query: {{ printf "max(keyturn_backlog_shards{%s})" (include "keyturn.series" .) | quote }}
        threshold: {{ int $keda.shardsPerWorker | quote }}
      {{- with $keda.authenticationRef }}
      authenticationRef:
        {{- toYaml . | nindent 8 }}
      {{- end }}
{{- end }}
