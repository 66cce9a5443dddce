{{/* keyturn.ini, and the variables and files that its references to Secrets become. */}}

{{/* The sections that a component gets, as JSON. Takes root and component. */}}
{{- define "keyturn.sections" -}}
{{- $values := .root.Values -}}
{{- $isService := eq .component "service" -}}
{{- $sections := dict -}}
{{- range $title, $settings := $values.config -}}
{{- if and (kindIs "map" $settings) (or $isService (not (regexMatch "^(serve$|client )" $title))) -}}
{{- $_ := set $sections $title (deepCopy $settings) -}}
{{- end -}}
{{- end -}}
{{- $main := $sections.keyturn -}}
{{- range list "database" "receipts" -}}
{{- $_ := set $main . (get $main . | default (dict "secret" $values.secretName "key" .)) -}}
{{- end -}}
{{- if not (or $main.root (hasKey $sections "root main")) -}}
{{- $_ := set $sections "root main" (dict "type" "file" "path" (dict "secretFile" $values.secretName "key" "root.key")) -}}
{{- end -}}
{{- if $isService -}}
{{- $listen := printf "%s:%d" $values.listenHost (int $values.service.port) -}}
{{- $_ := set $sections "serve" (merge (dict "listen" $listen) ($sections.serve | default dict)) -}}
{{- end -}}
{{- toJson $sections -}}
{{- end -}}

{{/* A name for a reference that does not depend on where it is used. */}}
{{- define "keyturn.referenceId" -}}
{{- printf "%s/%s" (.secret | default .secretFile) .key | sha256sum | trunc 12 -}}
{{- end -}}

{{/* The references in some sections, as JSON: {"secret": {ID: reference}, "secretFile": ...}. */}}
{{- define "keyturn.references" -}}
{{- $found := dict "secret" dict "secretFile" dict -}}
{{- range $settings := . -}}
{{- range $value := $settings -}}
{{- if kindIs "map" $value -}}
{{- $_ := set (ternary $found.secret $found.secretFile (hasKey $value "secret")) (include "keyturn.referenceId" $value) $value -}}
{{- end -}}
{{- end -}}
{{- end -}}
{{- toJson $found -}}
{{- end -}}

{{/* Helm reads every number as a float, and would print a million as 1e+06. */}}
{{- define "keyturn.word" -}}
{{- if and (kindIs "float64" .) (eq (floor .) .) }}{{ int64 . }}{{ else }}{{ . }}{{ end -}}
{{- end -}}

{{/* Takes title, settings, key and text. In a PKCS#11 root, token is a label. */}}
{{- define "keyturn.refuseSecret" -}}
{{- $isSecret := or (regexMatch "^(pin|rdkafka\\..*(password|secret|key\\.pem))$" .key) (and (eq .key "token") (ne (toString .settings.type) "pkcs11")) -}}
{{- $bare := regexReplaceAll "\\$\\{\\w+\\}" .text "" -}}
{{- $hasPassword := and (regexMatch "(^|_)database$" .key) (regexMatch "://[^/@:]*:[^@]+@|password *= *[^ &]" $bare) -}}
{{- if or (and $isSecret $bare) $hasPassword -}}
{{- fail (printf "config: %s in [%s] is a secret, and would be stored in a ConfigMap; write {secret: NAME, key: KEY}" .key .title) -}}
{{- end -}}
{{- end -}}

{{/* One value as keyturn reads it back. Takes title, settings and key. */}}
{{- define "keyturn.value" -}}
{{- $value := get .settings .key -}}
{{- if and (kindIs "map" $value) (hasKey $value "secret") -}}
{{- printf "${SECRET_%s}" (include "keyturn.referenceId" $value) -}}
{{- else if kindIs "map" $value -}}
{{- printf "/run/keyturn-secrets/%s" (include "keyturn.referenceId" $value) -}}
{{- else -}}
{{- $words := list -}}
{{- range ternary $value (list $value) (kindIs "slice" $value) -}}
{{- $words = append $words (include "keyturn.word" .) -}}
{{- end -}}
{{- $text := join ", " $words -}}
{{- include "keyturn.refuseSecret" (merge (dict "text" $text) .) -}}
{{- if regexMatch "^[\\w./:@{}$=+-]+$" $text -}}
{{- $text -}}
{{- else if not (contains "'" $text) -}}
{{- printf "'%s'" $text -}}
{{- else if not (or (contains "\"" $text) (regexMatch "(^|_)table$" .key)) -}}
{{- printf "\"%s\"" $text -}}
{{- else -}}
{{- fail (printf "config: %s in [%s] cannot be quoted; put it in a variable under env, and write ${NAME}" .key .title) -}}
{{- end -}}
{{- end -}}
{{- end -}}

{{/* Takes root and component. */}}
{{- define "keyturn.ini" -}}
{{- range $title, $settings := include "keyturn.sections" . | fromJson -}}
[{{ $title }}]
{{ range $key, $value := $settings -}}
{{ if not (kindIs "invalid" $value) -}}
{{ $key }} = {{ include "keyturn.value" (dict "title" $title "settings" $settings "key" $key) }}
{{ end -}}
{{ end }}
{{ end -}}
{{- end -}}

{{/* Takes root and component, and what keyturn.metadata does. */}}
{{- define "keyturn.configMap" -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "keyturn.metadata" . | nindent 2 }}
data:
  keyturn.ini: |
    {{- include "keyturn.ini" . | trim | nindent 4 }}
{{- end -}}

{{/* A duration of the config in whole seconds; 30, the default of both that are used, if it is none. */}}
{{- define "keyturn.seconds" -}}
{{- $units := dict "ms" 1 "s" 1000 "m" 60000 "h" 3600000 "d" 86400000 "w" 604800000 -}}
{{- $total := 0 -}}
{{- if and (kindIs "string" .) (regexMatch "^( *\\d+ *(ms|[smhdw]))+$" .) -}}
{{- range regexFindAll "\\d+ *[a-z]+" . -1 -}}
{{- $total = add $total (mul (regexFind "\\d+" . | atoi) (get $units (regexFind "[a-z]+" .))) -}}
{{- end -}}
{{- end -}}
{{- div (add ($total | default 30000) 999) 1000 -}}
{{- end -}}
