{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "ipe.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "ipe.selector" . | nindent 6 }}
  policyTypes: [Ingress{{ if .Values.networkPolicy.egress }}, Egress{{ end }}]
  ingress:
    - ports: [{port: notifications, protocol: TCP}]
      {{- with .Values.networkPolicy.notificationsFrom }}
      from:
        # A standby forwards to the leader.
        - podSelector:
            matchLabels:
              {{- include "ipe.selector" $ | nindent 14 }}
        {{- toYaml . | nindent 8 }}
      {{- end }}
    - ports: [{port: metrics, protocol: TCP}]
      {{- with .Values.networkPolicy.metricsFrom }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
  {{- with .Values.networkPolicy.egress }}
  egress:
    - to:
        - podSelector:
            matchLabels:
              {{- include "ipe.selector" $ | nindent 14 }}
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
