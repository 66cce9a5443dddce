{{/*
A pod's template. Takes root, component, args, resources and configMap, the name of the ConfigMap
with its config; and optionally spec and container, further fields for each, and env.
*/}}
{{- define "keyturn.pod" -}}
{{- $values := .root.Values -}}
{{- $sections := include "keyturn.sections" . | fromJson -}}
{{- $references := include "keyturn.references" $sections | fromJson -}}
{{- $logsInAsPod := false -}}
{{- range $sections -}}
{{- $logsInAsPod = or $logsInAsPod (not (empty .kubernetes_role)) -}}
{{- end -}}
metadata:
  labels:
    {{- merge (include "keyturn.labels" . | fromYaml) $values.podLabels | toYaml | nindent 4 }}
  annotations:
    {{- merge (dict "checksum/config" (include "keyturn.ini" . | sha256sum)) $values.podAnnotations | toYaml | nindent 4 }}
spec:
  serviceAccountName: {{ include "keyturn.accountName" .root | quote }}
  automountServiceAccountToken: {{ $logsInAsPod }}
  enableServiceLinks: false
  securityContext:
    runAsNonRoot: true
    runAsUser: {{ int64 $values.runAsUser }}
    runAsGroup: {{ int64 $values.runAsGroup }}
    {{- with $values.supplementalGroups }}
    supplementalGroups: {{ toJson . }}
    {{- end }}
    seccompProfile:
      type: RuntimeDefault
  {{- $shared := pick $values "nodeSelector" "tolerations" "priorityClassName" }}
  {{- range $field, $value := merge (dict "imagePullSecrets" $values.image.pullSecrets) $shared (.spec | default dict) }}
  {{- if $value }}
  {{- dict $field $value | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  containers:
    - name: keyturn
      {{- $version := ternary (printf ":%s" ($values.image.tag | default .root.Chart.AppVersion)) (printf "@%s" $values.image.digest) (empty $values.image.digest) }}
      image: {{ printf "%s%s" $values.image.repository $version | quote }}
      imagePullPolicy: {{ $values.image.pullPolicy }}
      args:
        {{- toYaml .args | nindent 8 }}
      env:
        - name: KEYTURN_CONFIG
          value: /etc/keyturn/keyturn.ini
        {{- range $id, $reference := $references.secret }}
        - name: SECRET_{{ $id }}
          valueFrom:
            secretKeyRef:
              name: {{ $reference.secret | quote }}
              key: {{ $reference.key | quote }}
        {{- end }}
        {{- with concat (.env | default list) $values.env }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- with $values.envFrom }}
      envFrom:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- with .container }}
      {{- toYaml . | nindent 6 }}
      {{- end }}
      resources:
        {{- toYaml .resources | nindent 8 }}
      terminationMessagePolicy: FallbackToLogsOnError
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities:
          drop: [ALL]
      volumeMounts:
        - {name: config, mountPath: /etc/keyturn, readOnly: true}
        - {name: tmp, mountPath: /tmp}
        {{- if $references.secretFile }}
        - {name: secrets, mountPath: /run/keyturn-secrets, readOnly: true}
        {{- end }}
        {{- with $values.volumeMounts }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  volumes:
    - name: config
      configMap:
        name: {{ .configMap | quote }}
    - name: tmp
      emptyDir: {medium: Memory, sizeLimit: 64Mi}
    {{- with $references.secretFile }}
    - name: secrets
      projected:
        defaultMode: 292  # 0444: the files are root's, and the pod has no other user
        sources:
          {{- range $id, $reference := . }}
          - secret:
              name: {{ $reference.secretFile | quote }}
              items:
                - {key: {{ $reference.key | quote }}, path: {{ $id | quote }}}
          {{- end }}
    {{- end }}
    {{- with $values.volumes }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end -}}

{{/*
A Deployment with its ConfigMap and its budget. Takes root, component, args, scheme, portName,
grace (the default), and own: the component's values. Without setsReplicas, a scaler does.
*/}}
{{- define "keyturn.deployment" -}}
{{- $own := .own -}}
{{- $name := printf "%s-%s" (include "keyturn.name" .root) .component -}}
{{- $health := dict "path" "/healthz" "port" .portName "scheme" .scheme -}}
{{- $container := dict
    "ports" (list (dict "name" .portName "containerPort" (int $own.port)))
    "startupProbe" (dict "httpGet" $health "periodSeconds" 2 "timeoutSeconds" 2 "failureThreshold" 90)
    "livenessProbe" (dict "httpGet" $health "periodSeconds" 20 "timeoutSeconds" 10 "failureThreshold" 6)
    "readinessProbe" (dict "httpGet" (merge (dict "path" "/readyz") $health) "periodSeconds" 10 "timeoutSeconds" 6) -}}
{{- $spec := pick $own "affinity" "topologySpreadConstraints" -}}
{{- $_ := set $spec "terminationGracePeriodSeconds" (int ($own.terminationGracePeriodSeconds | default .grace)) -}}
{{ include "keyturn.configMap" . }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "keyturn.metadata" . | nindent 2 }}
spec:
  {{- if .setsReplicas }}
  replicas: {{ int $own.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels:
      {{- include "keyturn.selector" . | nindent 6 }}
  template:
    {{- include "keyturn.pod" (dict "root" .root "component" .component "args" .args "configMap" $name "resources" $own.resources "spec" $spec "container" (merge $container (.container | default dict))) | nindent 4 }}
{{- if .root.Values.podDisruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "keyturn.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ .root.Values.podDisruptionBudget.maxUnavailable }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "keyturn.selector" . | nindent 6 }}
{{- end }}
{{- end -}}
