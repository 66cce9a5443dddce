{{- if .Values.service.enabled -}}
{{- $service := .Values.service -}}
{{- $serve := .Values.config.serve | default dict -}}
{{- $scheme := ternary "HTTP" "HTTPS" (empty $serve.tls_cert) -}}
{{- $self := dict "root" . "component" "service" -}}
{{- $args := list "serve" "--log-format" .Values.logFormat -}}
{{- /* A request in hand may use one timeout to arrive, one to get a database and one to be taken. */ -}}
{{- $grace := add (mul (include "keyturn.seconds" $serve.timeout) 3) 10 -}}
{{- /* Calls keep coming until every node has heard that the pod is going. */ -}}
{{- $container := dict "lifecycle" (dict "preStop" (dict "exec" (dict "command" (list "sleep" "5")))) -}}
{{ include "keyturn.deployment" (merge (dict "own" $service "args" $args "portName" (lower $scheme) "scheme" $scheme "grace" $grace "setsReplicas" true "container" $container) $self) }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "keyturn.metadata" (merge (dict "name" (include "keyturn.name" .) "annotations" $service.annotations) $self) | nindent 2 }}
spec:
  type: {{ $service.type }}
  selector:
    {{- include "keyturn.selector" $self | nindent 4 }}
  ports:
    - {name: {{ lower $scheme }}, port: {{ int $service.port }}, targetPort: {{ lower $scheme }}}
{{- end }}
