{{- if .Values.migration.enabled -}}
{{- /* One that fails is left there, with its log. */ -}}
{{- $hook := dict "helm.sh/hook" "pre-install,pre-upgrade" "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" -}}
{{- $self := dict "root" . "component" "migration" -}}
{{ include "keyturn.configMap" (merge (dict "annotations" (merge (dict "helm.sh/hook-weight" "-1") $hook)) $self) }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "keyturn.metadata" (merge (dict "annotations" $hook) $self) | nindent 2 }}
spec:
  backoffLimit: 3
  activeDeadlineSeconds: {{ int .Values.migration.activeDeadlineSeconds }}
  template:
    {{- include "keyturn.pod" (merge (dict "args" (list "db" "migrate" "--upgrade-only") "configMap" (printf "%s-migration" (include "keyturn.name" .)) "resources" .Values.commandResources "spec" (dict "restartPolicy" "Never")) $self) | nindent 4 }}
{{- end }}
