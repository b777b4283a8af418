apiVersion: v2
name: ipe-operator
description: Runs oneM2M Interworking Proxy Entities from ontologies
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.20.0-0"
keywords: [onem2m, iot, operator]
