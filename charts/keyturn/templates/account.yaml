{{- define "keyturn.account" -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- $annotations := merge (deepCopy .hook) .root.Values.serviceAccount.annotations }}
  {{- include "keyturn.metadata" (dict "root" .root "name" (include "keyturn.accountName" .root) "annotations" $annotations) | nindent 2 }}
{{- end -}}

{{- if .Values.serviceAccount.create }}
{{ include "keyturn.account" (dict "root" . "hook" dict) }}

{{- /*
The first migration runs before the release's own account exists. It gets one of the same name, so
that a cloud identity need trust only that, and Helm removes it again.
*/}}
{{- if and .Values.migration.enabled .Release.IsInstall }}
---
{{ include "keyturn.account" (dict "root" . "hook" (dict "helm.sh/hook" "pre-install" "helm.sh/hook-weight" "-1" "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded")) }}
{{- end }}
{{- end }}
