{{- $release := include "keyturn.name" . -}}
{{- range $name, $cron := .Values.cronJobs }}
{{- if $cron }}
{{- $self := dict "root" $ "component" "order" }}

{{- /* Named after the Kubernetes Job, so that a pod that runs twice orders one job. */}}
{{- $env := list (dict "name" "JOB_NAME" "valueFrom" (dict "fieldRef" (dict "fieldPath" "metadata.labels['job-name']"))) }}
{{- $args := append (splitList "-" $cron.kind) (printf "--id=cronjob/%s/$(JOB_NAME)" $.Release.Namespace) }}
{{- $words := $cron.flags | default list }}
{{- with $cron.key }}
{{- $words = append $words (printf "--key=%s" .) }}
{{- end }}
{{- if $cron.all }}
{{- $words = append $words "--all" }}
{{- else if $cron.tenants }}
{{- $words = concat $words (list "--") $cron.tenants }}
{{- end }}

{{- /* Kubernetes reads $(NAME) and $$ in arguments. */}}
{{- range $words }}
{{- $args = append $args (replace "$" "$$" .) }}
{{- end }}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  {{- include "keyturn.metadata" (merge (dict "name" (printf "%s-%s" $release $name)) $self) | nindent 2 }}
spec:
  schedule: {{ $cron.schedule | quote }}
  timeZone: {{ $cron.timeZone | default "Etc/UTC" | quote }}
  suspend: {{ $cron.suspend | default false }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      template:
        {{- include "keyturn.pod" (merge (dict "args" $args "env" $env "configMap" (printf "%s-worker" $release) "resources" $.Values.commandResources "spec" (dict "restartPolicy" "Never")) $self) | nindent 8 }}
{{- end }}
{{- end }}
