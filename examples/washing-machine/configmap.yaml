# Made from washers.ttl by make generate.
apiVersion: v1
kind: ConfigMap
metadata:
  name: washers
data:
  washers.ttl: |
    # The washing machine of oneM2M TS-0030 Annex A.
    @prefix : <http://www.XYZ.com/WashingMachines#> .
    @prefix bo: <https://git.onem2m.org/MAS/BaseOntology/raw/master/base_ontology.owl#> .
    @prefix owl: <http://www.w3.org/2002/07/owl#> .
    @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
    @prefix saref: <https://saref.etsi.org/core/> .

    <http://www.XYZ.com/WashingMachines> a owl:Ontology ;
        owl:imports <https://saref.etsi.org/core/> .

    :XYZ_Cool a owl:Class ;
        rdfs:subClassOf saref:WashingMachine, bo:InterworkedDevice,
            [ a owl:Restriction ; owl:onProperty bo:hasThingProperty ; owl:someValuesFrom :Description ],
            [ a owl:Restriction ; owl:onProperty bo:hasFunction ; owl:someValuesFrom :StartStopFunction ],
            [ a owl:Restriction ; owl:onProperty bo:hasFunction ; owl:someValuesFrom :MonitoringFunction ],
            [ a owl:Restriction ; owl:onProperty bo:hasService ; owl:someValuesFrom :SwitchOnService ],
            [ a owl:Restriction ; owl:onProperty bo:hasService ; owl:someValuesFrom :MonitorService ] .

    :Description a owl:Class ;
        rdfs:subClassOf bo:ThingProperty,
            [ a owl:Restriction ; owl:onProperty bo:hasDataType ; owl:hasValue "xs:string" ],
            [ a owl:Restriction ; owl:onProperty bo:hasValue ; owl:hasValue "Very cool Washing Machine" ] .

    # Starting and stopping

    :SwitchOnService a owl:Class ;
        rdfs:subClassOf saref:SwitchOnService,
            [ a owl:Restriction ; owl:onProperty bo:exposesFunction ; owl:someValuesFrom :StartStopFunction ],
            [ a owl:Restriction ; owl:onProperty bo:hasInputDataPoint ; owl:someValuesFrom :BinaryInput ],
            [ a owl:Restriction ; owl:onProperty bo:hasOperation ; owl:someValuesFrom :ToggleBinary ] .

    :BinaryInput a owl:Class ;
        rdfs:subClassOf bo:InputDataPoint,
            [ a owl:Restriction ; owl:onProperty bo:hasDataType ; owl:hasValue "xs:boolean" ],
            [ a owl:Restriction ; owl:onProperty bo:exposesCommand ; owl:someValuesFrom :ON_Command ],
            [ a owl:Restriction ; owl:onProperty bo:exposesCommand ; owl:someValuesFrom :OFF_Command ] .

    :ToggleBinary a owl:Class ;
        rdfs:subClassOf bo:Operation,
            [ a owl:Restriction ; owl:onProperty bo:exposesCommand ; owl:someValuesFrom :Toggle_Command ] .

    :StartStopFunction a owl:Class ;
        rdfs:subClassOf bo:ControllingFunction,
            [ a owl:Restriction ; owl:onProperty bo:hasCommand ; owl:someValuesFrom :ON_Command ],
            [ a owl:Restriction ; owl:onProperty bo:hasCommand ; owl:someValuesFrom :OFF_Command ],
            [ a owl:Restriction ; owl:onProperty bo:hasCommand ; owl:someValuesFrom :Toggle_Command ] .

    :ON_Command a owl:Class ; rdfs:subClassOf bo:Command .
    :OFF_Command a owl:Class ; rdfs:subClassOf bo:Command .
    :Toggle_Command a owl:Class ; rdfs:subClassOf bo:Command .

    # Monitoring

    :MonitorService a owl:Class ;
        rdfs:subClassOf saref:Service,
            [ a owl:Restriction ; owl:onProperty bo:exposesFunction ; owl:someValuesFrom :MonitoringFunction ],
            [ a owl:Restriction ; owl:onProperty bo:hasOutputDataPoint ; owl:someValuesFrom :WashingMachineStatus ] .

    :WashingMachineStatus a owl:Class ;
        rdfs:subClassOf saref:State, bo:OutputDataPoint,
            [ a owl:Restriction ; owl:onProperty bo:hasDataType ; owl:hasValue "xs:string" ],
            [ a owl:Restriction ; owl:onProperty bo:hasDataRestriction_pattern ; owl:hasValue "WASHING" ],
            [ a owl:Restriction ; owl:onProperty bo:hasDataRestriction_pattern ; owl:hasValue "STOPPED" ],
            [ a owl:Restriction ; owl:onProperty bo:hasDataRestriction_pattern ; owl:hasValue "ERROR" ] .

    :MonitoringFunction a owl:Class ; rdfs:subClassOf saref:Function .
