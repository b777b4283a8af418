# Flux installs the operator from a Git repository that holds this chart, and then the proxies.
# It needs no health check of ours: `wait` reads the kstatus conditions.
apiVersion: source.toolkit.fluxcd.io/v1
kind: GitRepository
metadata: {name: platform, namespace: flux-system}
spec:
  url: https://git.example.org/platform.git
  ref: {branch: main}
  interval: 1m
---
apiVersion: helm.toolkit.fluxcd.io/v2
kind: HelmRelease
metadata: {name: ipe-operator, namespace: flux-system}
spec:
  releaseName: ipe-operator
  targetNamespace: ipe-system
  install: {createNamespace: true}
  interval: 10m
  chart:
    spec:
      chart: ./charts/ipe-operator
      sourceRef: {kind: GitRepository, name: platform}
  values:
    image: {repository: registry.example.org/ipe-operator}
---
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata: {name: laundry, namespace: flux-system}
spec:
  sourceRef: {kind: GitRepository, name: platform}
  path: ./examples/washing-machine
  targetNamespace: ipe-system
  prune: true
  wait: true
  interval: 10m
  # Tried again until the CRDs are there.
  retryInterval: 30s
  timeout: 5m
