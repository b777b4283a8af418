apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - operator.yaml
# Point this at the image that you built; see docs/install.md.
images:
  - {name: ipe-operator, newName: ipe-operator}
# Dedicated instances run the operator's image.
replacements:
  - source: {kind: Deployment, fieldPath: "spec.template.spec.containers.0.image"}
    targets:
      - select: {kind: Deployment}
        fieldPaths: ["spec.template.spec.containers.0.env.[name=IPE_INSTANCE_IMAGE].value"]
