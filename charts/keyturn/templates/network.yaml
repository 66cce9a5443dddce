{{- $policy := .Values.networkPolicy -}}
{{- if $policy.enabled -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "keyturn.metadata" (dict "root" .) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "keyturn.selector" (dict "root" .) | nindent 6 }}
  policyTypes: [Ingress{{ if $policy.egress }}, Egress{{ end }}]

  {{- /* A rule with an empty list of peers would let everyone in. */}}
  {{- $rules := list }}
  {{- with $policy.metricsFrom }}
  {{- $rules = append $rules (dict "from" . "ports" (list (dict "port" (int $.Values.worker.port)))) }}
  {{- end }}
  {{- if and .Values.service.enabled $policy.serviceFrom }}
  {{- $rules = append $rules (dict "from" $policy.serviceFrom "ports" (list (dict "port" (int .Values.service.port)))) }}
  {{- end }}
  ingress:
    {{- toYaml $rules | nindent 4 }}
  {{- with $policy.egress }}
  egress:
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
