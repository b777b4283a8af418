# Argo CD installs the operator, and then the proxies. argocd-cm.yaml teaches it their health.
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata: {name: ipe-operator, namespace: argocd}
spec:
  project: default
  source:
    repoURL: https://git.example.org/platform.git
    path: charts/ipe-operator
    helm:
      valuesObject:
        image: {repository: registry.example.org/ipe-operator}
  destination: {server: "https://kubernetes.default.svc", namespace: ipe-system}
  syncPolicy:
    automated: {prune: true}
    syncOptions: [CreateNamespace=true]
---
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata: {name: laundry, namespace: argocd}
spec:
  project: default
  source:
    repoURL: https://git.example.org/platform.git
    path: examples/washing-machine
  destination: {server: "https://kubernetes.default.svc", namespace: ipe-system}
  syncPolicy:
    automated: {prune: true, selfHeal: true}
    syncOptions: [SkipDryRunOnMissingResource=true]
    retry: {limit: 10}
