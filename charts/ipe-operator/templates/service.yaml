apiVersion: v1
kind: Service
metadata:
  {{- include "ipe.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "ipe.selector" . | nindent 4 }}
  ports:
    - {name: notifications, port: {{ .Values.service.port }}, targetPort: notifications, protocol: TCP}
---
# Apart, so that a LoadBalancer for notifications does not publish the metrics.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "ipe.name" . }}-metrics
  namespace: {{ .Release.Namespace }}
  labels:
    {{- include "ipe.labels" . | nindent 4 }}
spec:
  selector:
    {{- include "ipe.selector" . | nindent 4 }}
  ports:
    - {name: metrics, port: 9090, targetPort: metrics, protocol: TCP}
