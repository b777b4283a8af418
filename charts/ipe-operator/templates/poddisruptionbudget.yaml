{{- if .Values.podDisruptionBudget.enabled }}
apiVersion: policy/{{ ternary "v1" "v1beta1" (.Capabilities.APIVersions.Has "policy/v1") }}
kind: PodDisruptionBudget
metadata:
  {{- include "ipe.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ .Values.podDisruptionBudget.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "ipe.selector" . | nindent 6 }}
{{- end }}
