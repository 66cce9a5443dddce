{{/* Names and labels. Those that need more than the chart's context take a dict with it as "root". */}}

{{/* Short enough to leave a CronJob's name, of 52 characters at most, room for its own part. */}}
{{- define "keyturn.name" -}}
{{- $name := ternary .Release.Name (printf "%s-keyturn" .Release.Name) (contains "keyturn" .Release.Name) -}}
{{- if gt (len $name) 31 -}}
{{- $name = printf "%s-%s" (trunc 24 $name | trimSuffix "-") (sha256sum $name | trunc 6) -}}
{{- end -}}
{{- $name -}}
{{- end -}}

{{- define "keyturn.accountName" -}}
{{- .Values.serviceAccount.name | default (ternary (include "keyturn.name" .) "default" .Values.serviceAccount.create) -}}
{{- end -}}

{{/* root, and a component unless it is for all of them. */}}
{{- define "keyturn.selector" -}}
app.kubernetes.io/name: keyturn
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
{{- with .component }}
app.kubernetes.io/component: {{ . }}
{{- end }}
{{- end -}}

{{- define "keyturn.labels" -}}
{{ include "keyturn.selector" . }}
app.kubernetes.io/version: {{ .root.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .root.Release.Service }}
helm.sh/chart: {{ printf "keyturn-%s" .root.Chart.Version | replace "+" "_" }}
{{- end -}}

{{/* root; and optionally component, name, labels and annotations. */}}
{{- define "keyturn.metadata" -}}
name: {{ .name | default (list (include "keyturn.name" .root) .component | compact | join "-") | quote }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- merge (include "keyturn.labels" . | fromYaml) (.labels | default dict) | toYaml | nindent 2 }}
{{- with .annotations }}
annotations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end -}}

{{/* The labels that a ServiceMonitor gives this release's metrics. */}}
{{- define "keyturn.series" -}}
namespace="{{ .Release.Namespace }}",job="{{ include "keyturn.name" . }}-worker"
{{- end -}}
