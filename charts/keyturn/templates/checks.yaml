{{- /* What the schema cannot put into words. */ -}}
{{- $config := include "keyturn.sections" (dict "root" . "component" "worker") | fromJson -}}
{{- $main := $config.keyturn -}}

{{- if has "embedded" (list (lower (toString $main.database)) (lower (toString $main.key_database))) -}}
{{- fail "config.keyturn.database must name a PostgreSQL server, as in {secret: NAME, key: KEY}: an embedded database would lose all keys with its pod" -}}
{{- end -}}

{{- if not (or (kindIs "map" $main.receipts) (regexMatch "^(none$|/|s3://|\\$\\{)" (toString $main.receipts))) -}}
{{- fail "config.keyturn.receipts must be s3://BUCKET/PREFIX, the absolute path of a volume that all pods share, or none" -}}
{{- end -}}

{{- $root := printf "root %v" ($main.root | default "main") -}}
{{- if not (get $config $root) -}}
{{- fail (printf "config needs the section \"%s\"" $root) -}}
{{- end -}}

{{- $serve := .Values.config.serve | default dict -}}
{{- if and .Values.service.enabled (not $serve.tls_cert) (ne (toString $serve.proxy_ends_tls) "true") -}}
{{- fail "the service needs tls_cert and tls_key in config.serve; or proxy_ends_tls: true, if a mesh or a proxy ends TLS" -}}
{{- end -}}
{{- if $serve.listen -}}
{{- fail "config.serve.listen is made from listenHost and service.port; set those" -}}
{{- end -}}

{{- range .Values.env -}}
{{- if and .value (regexMatch "PASSWORD$|SECRET(_ACCESS_KEY)?$|TOKEN$" .name) -}}
{{- fail (printf "env: %s is a secret, and would be stored in the Deployment; use valueFrom" .name) -}}
{{- end -}}
{{- $variable := . -}}
{{- range $config -}}
{{- if and . $variable.value (eq (toString .type) "env") (eq (toString .name) $variable.name) -}}
{{- fail (printf "env: %s is a root key, and would be stored in the Deployment; use valueFrom" $variable.name) -}}
{{- end -}}
{{- end -}}
{{- end -}}

{{- if and .Values.service.enabled (eq (int .Values.service.port) (int .Values.worker.port)) -}}
{{- fail "service.port and worker.port must differ, since the NetworkPolicy tells them apart by number" -}}
{{- end -}}
