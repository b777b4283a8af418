apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: ontologies.ipe.onem2m.io
spec:
  group: ipe.onem2m.io
  names:
    categories:
    - onem2m
    kind: Ontology
    plural: ontologies
    shortNames:
    - onto
    singular: ontology
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.devices
      name: Devices
      type: integer
    - jsonPath: .status.services
      name: Services
      type: integer
    - jsonPath: .status.operations
      name: Operations
      type: integer
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Status
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: >-
          A description of device classes, derived from the oneM2M Base Ontology or from
          SAREF.
        properties:
          spec:
            description: Where an ontology comes from.
            properties:
              imports:
                description: A source for each owl:imports that is not built in.
                items:
                  properties:
                    iri:
                      description: The IRI as owl:imports gives it.
                      type: string
                    source:
                      description: Where that ontology comes from.
                      properties:
                        configMapRef:
                          description: A key of a ConfigMap's data or binaryData, which may be gzipped.
                          nullable: true
                          properties:
                            key:
                              description: The key. An ontology's may be left out if the ConfigMap has only one.
                              nullable: true
                              pattern: ^[-._a-zA-Z0-9]+$
                              type: string
                            name:
                              description: The ConfigMap's name, in the same namespace.
                              maxLength: 253
                              minLength: 1
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                          required:
                          - name
                          type: object
                        inline:
                          description: The document itself. Give one of inline, configMapRef and url.
                          nullable: true
                          type: string
                        sha256:
                          description: The SHA-256 that the bytes at the URL must have.
                          nullable: true
                          pattern: ^[0-9a-fA-F]{64}$
                          type: string
                        url:
                          description: An http or https URL.
                          nullable: true
                          pattern: ^https?://
                          type: string
                      type: object
                  required:
                  - iri
                  - source
                  type: object
                type: array
              interval:
                default: 600s
                description: How often a URL is fetched again.
                pattern: ^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$
                type: string
              prefix:
                default: obi
                description: A specialization is named <prefix>:<Class> on the wire.
                pattern: ^[A-Za-z][A-Za-z0-9_-]*$
                type: string
              source:
                description: The ontology, in Turtle, RDF/XML, JSON-LD, N-Triples or OWL/XML.
                properties:
                  configMapRef:
                    description: A key of a ConfigMap's data or binaryData, which may be gzipped.
                    nullable: true
                    properties:
                      key:
                        description: The key. An ontology's may be left out if the ConfigMap has only one.
                        nullable: true
                        pattern: ^[-._a-zA-Z0-9]+$
                        type: string
                      name:
                        description: The ConfigMap's name, in the same namespace.
                        maxLength: 253
                        minLength: 1
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                    required:
                    - name
                    type: object
                  inline:
                    description: The document itself. Give one of inline, configMapRef and url.
                    nullable: true
                    type: string
                  sha256:
                    description: The SHA-256 that the bytes at the URL must have.
                    nullable: true
                    pattern: ^[0-9a-fA-F]{64}$
                    type: string
                  url:
                    description: An http or https URL.
                    nullable: true
                    pattern: ^https?://
                    type: string
                type: object
            required:
            - source
            type: object
          status:
            default:
              observedGeneration: -1
            description: What the operator last saw.
            nullable: true
            properties:
              conditions:
                description: Ready, and Reconciling or Stalled while they are true.
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed. If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              devices:
                description: Its device classes.
                minimum: 0.0
                nullable: true
                type: integer
              diagnostics:
                description: The first 20 errors and warnings, as `ipe check` prints them.
                items:
                  type: string
                type: array
              iri:
                description: The IRI of the last good model.
                nullable: true
                type: string
              lastHandledReconcileAt:
                description: The last reconcile.fluxcd.io/requestedAt annotation that was acted on.
                nullable: true
                type: string
              observedGeneration:
                default: 0
                description: The generation that this status describes; -1 before the first reconcile.
                format: int64
                type: integer
              operations:
                description: Its operation classes.
                minimum: 0.0
                nullable: true
                type: integer
              services:
                description: Its service classes.
                minimum: 0.0
                nullable: true
                type: integer
            type: object
        required:
        - spec
        title: Ontology
        type: object
    served: true
    storage: true
    subresources:
      status: {}
