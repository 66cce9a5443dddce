{{- $worker := .Values.worker -}}
{{- $self := dict "root" . "component" "worker" -}}
{{- $args := list "worker" "--threads" (int $worker.threads | toString) "--monitor" (printf "%s:%d" .Values.listenHost (int $worker.port)) "--log-format" .Values.logFormat -}}
{{- /* A checkpoint is tried for as long as its lease lasts. */ -}}
{{- $grace := add (include "keyturn.seconds" .Values.config.keyturn.lease) 30 -}}
{{ include "keyturn.deployment" (merge (dict "own" $worker "args" $args "portName" "monitor" "scheme" "HTTP" "grace" $grace "setsReplicas" (not .Values.keda.enabled)) $self) }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "keyturn.metadata" $self | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "keyturn.selector" $self | nindent 4 }}
  ports:
    - {name: monitor, port: {{ int $worker.port }}, targetPort: monitor}
