{{- $self := dict "root" . "component" "worker" -}}
{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "keyturn.metadata" (merge (dict "labels" .Values.serviceMonitor.labels) $self) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "keyturn.selector" $self | nindent 6 }}
  endpoints:
    - port: monitor
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
{{- end }}

{{- if .Values.prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "keyturn.metadata" (merge (dict "labels" .Values.prometheusRule.labels) $self) | nindent 2 }}
spec:
  {{- .Files.Get "files/alerts.yaml" | replace "job=\"keyturn\"" (include "keyturn.series" .) | fromYaml | toYaml | nindent 2 }}
{{- end }}

{{- if .Values.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "keyturn.metadata" (dict "root" . "component" "dashboard" "labels" .Values.dashboard.labels) | nindent 2 }}
data:
  keyturn.json: |
    {{- .Files.Get "files/dashboard.json" | trim | nindent 4 }}
{{- end }}
