apiVersion: ipe.onem2m.io/v1alpha1
kind: Ontology
metadata:
  name: washers
spec:
  source:
    configMapRef: {name: washers, key: washers.ttl}
