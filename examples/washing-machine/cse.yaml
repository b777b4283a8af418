# The ACME that the chart installs with evaluation.enabled=true.
apiVersion: ipe.onem2m.io/v1alpha1
kind: CommonServicesEntity
metadata:
  name: acme
spec:
  url: http://ipe-operator-acme.ipe-system:8080
  name: cse-in
  policyFile:
    configMapRef: {name: ipe-operator-acme-policy}
    workloadRef: {kind: Deployment, name: ipe-operator-acme}
