//! Writes an ontology, in Turtle, for the devices of a `bridge/devices` payload.
//!
//! Class names start with the vendor and model, so that they do not change when other devices
//! join. `ipe:name` gives resources and attributes their short names.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use oxrdf::Literal;
use serde_json::Value;

use super::exposes::{self, Definition, Expose, FRIENDLY_NAME};
use crate::names;
use crate::onem2m::to_content;
use crate::ontology::{IPE, escape_pattern};
use crate::text::{digest, quote};

/// Holds the features that belong to no light, switch or other specific type.
const GENERAL: &str = "General";

pub struct Imported {
    pub turtle: String,
    pub skipped: Vec<String>,
}

pub fn import(payload: &[u8], iri: &str) -> Result<Imported, String> {
    let iri = oxrdf::NamedNode::new(iri.trim_end_matches('#'))
        .map_err(|_| format!("{} is not an IRI", quote(iri)))?;
    let entries = exposes::parse(payload)?;
    let mut writer = Writer::default();
    let mut kinds: BTreeMap<(&str, &str), BTreeMap<String, &Definition>> = BTreeMap::new();
    for entry in &entries {
        match &entry.definition {
            Ok(definition) => drop(
                kinds
                    .entry((&definition.model, &definition.vendor))
                    .or_default()
                    .entry(definition.signature())
                    .or_insert(definition),
            ),
            Err(why) => {
                writer.skipped.push(format!("{} is skipped: {why}", quote(&entry.friendly_name)))
            }
        }
    }
    if kinds.is_empty() {
        return Err(format!("it has no device with a definition. {}", writer.skipped.join("; ")));
    }
    writer.text = format!(
        "@prefix : <{}#> .\n\
         @prefix bo: <https://git.onem2m.org/MAS/BaseOntology/raw/master/base_ontology.owl#> .\n\
         @prefix ipe: <{IPE}> .\n\
         @prefix owl: <http://www.w3.org/2002/07/owl#> .\n\
         @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .\n\n\
         {iri} a owl:Ontology .\n",
        iri.as_str()
    );
    writer.class(
        FRIENDLY_NAME,
        "bo:ThingProperty",
        &[restriction("hasDataType", "hasValue", &literal("xs:string"))],
        &[],
    );
    for ((model, vendor), variants) in &kinds {
        for (signature, definition) in variants {
            let suffix = if variants.len() > 1 { signature.as_str() } else { "" };
            writer.device(
                &identifier(&format!("{vendor} {model} {suffix}"), 60),
                signature,
                definition,
            );
        }
    }
    for (class, unit) in std::mem::take(&mut writer.units) {
        writer.class(&class, "bo:MetaData", &[], &[("rdfs:label", literal(&unit))]);
    }
    Ok(Imported { turtle: writer.text, skipped: writer.skipped })
}

fn literal(text: &str) -> String {
    Literal::new_simple_literal(text).to_string()
}

/// A name that XML, oneM2M and Turtle all take.
fn identifier(text: &str, limit: usize) -> String {
    let words: Vec<_> =
        text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let name = crate::text::shorten(words.join("_"), limit);
    let usable = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && !names::is_attribute(&name)
        && names::check_resource_name(&name).is_ok();
    if usable { name } else { format!("z_{name}") }
}

fn restriction(property: &str, kind: &str, filler: &str) -> String {
    format!("[ a owl:Restriction ; owl:onProperty bo:{property} ; owl:{kind} {filler} ]")
}

fn some(property: &str, class: &str) -> String {
    restriction(property, "someValuesFrom", &format!(":{class}"))
}

/// Features by property. `color_xy` and `color_hs` share one, and so become one structure.
fn merged<'a>(features: impl IntoIterator<Item = &'a Expose>) -> BTreeMap<String, Expose> {
    let mut all = BTreeMap::<String, Expose>::new();
    for feature in features {
        let Some(property) = feature.property.clone() else { continue };
        all.entry(property)
            .and_modify(|first| first.features.extend(feature.features.clone()))
            .or_insert_with(|| feature.clone());
    }
    all
}

fn access(feature: &Expose) -> u8 {
    feature
        .access
        .unwrap_or_else(|| feature.features.iter().map(access).fold(0, |all, one| all | one))
}

#[derive(Default)]
struct Writer {
    text: String,
    taken: HashSet<String>,
    units: BTreeSet<(String, String)>,
    skipped: Vec<String>,
}

impl Writer {
    fn unique(&mut self, name: String) -> String {
        let mut candidates =
            std::iter::once(name.clone()).chain((2..).map(|n| format!("{name}_{n}")));
        candidates.find(|candidate| self.taken.insert(candidate.clone())).unwrap_or_default()
    }

    fn class(
        &mut self,
        name: &str,
        parents: &str,
        restrictions: &[String],
        annotations: &[(&str, String)],
    ) {
        self.text += &format!("\n:{name} a owl:Class ;\n");
        for (property, value) in annotations {
            self.text += &format!("    {property} {value} ;\n");
        }
        self.text += &format!("    rdfs:subClassOf {parents}");
        for restriction in restrictions {
            self.text += &format!(",\n        {restriction}");
        }
        self.text += " .\n";
    }

    fn device(&mut self, name: &str, signature: &str, definition: &Definition) {
        let name = self.unique(name.into());
        let mut services: BTreeMap<String, Vec<&Expose>> = BTreeMap::new();
        for expose in &definition.exposes {
            if expose.property.is_some() {
                services.entry(GENERAL.into()).or_default().push(expose);
            } else {
                let mut kind = identifier(
                    &format!("{} {}", expose.kind, expose.endpoint.as_deref().unwrap_or("")),
                    40,
                );
                kind[..1].make_ascii_uppercase();
                services.entry(kind).or_default().extend(&expose.features);
            }
        }
        let classes: Vec<_> =
            services.keys().map(|service| self.unique(format!("{name}_{service}"))).collect();
        let parts: Vec<_> = std::iter::once(some("hasThingProperty", FRIENDLY_NAME))
            .chain(classes.iter().map(|class| some("hasService", class)))
            .collect();
        let annotations = [
            ("rdfs:comment", literal(&definition.description)),
            ("ipe:zigbeeModel", literal(&definition.model)),
            ("ipe:zigbeeSignature", literal(signature)),
        ];
        self.text += &format!("\n# {name}\n");
        self.class(&name, "bo:InterworkedDevice", &parts, &annotations);
        for (class, (service, features)) in classes.iter().zip(services) {
            self.service(class, &service, features);
        }
    }

    fn service(&mut self, class: &str, name: &str, features: Vec<&Expose>) {
        let (mut parts, mut variables, mut action) = (Vec::new(), Vec::new(), None);
        for (property, feature) in merged(features) {
            let variable = self.unique(format!("{class}_{}", identifier(&property, 60)));
            let parents = match access(&feature) & 3 {
                // A button press is something that happens, not a state.
                1 if property == "action" => {
                    let operation = self.unique(format!("{class}_Action"));
                    parts.push(some("hasOperation", &operation));
                    action = Some((operation, variable.clone()));
                    vec!["OperationOutput"]
                }
                0 => {
                    self.skipped
                        .push(format!("{class}: {} can be neither read nor set", quote(&property)));
                    continue;
                }
                bits => [(2, "InputDataPoint"), (1, "OutputDataPoint")]
                    .into_iter()
                    .filter(|(bit, _)| bits & bit != 0)
                    .map(|(_, parent)| parent)
                    .collect(),
            };
            parts.extend(
                parents
                    .iter()
                    .filter(|parent| parent.ends_with("Point"))
                    .map(|parent| some(&format!("has{parent}"), &variable)),
            );
            variables.push((variable, format!("bo:{}", parents.join(", bo:")), property, feature));
        }
        self.class(class, "bo:Service", &parts, &[("ipe:name", literal(name))]);
        if let Some((operation, output)) = action {
            self.class(
                &operation,
                "bo:Operation",
                &[some("hasOutput", &output)],
                &[("ipe:name", literal("Action"))],
            );
        }
        let mut names = HashSet::new();
        for (variable, parents, property, feature) in variables {
            self.variable(&variable, &parents, &property, &feature, &mut names);
        }
    }

    fn variable(
        &mut self,
        class: &str,
        parents: &str,
        property: &str,
        feature: &Expose,
        siblings: &mut HashSet<String>,
    ) {
        let mut name = identifier(property, 60);
        if !siblings.insert(name.clone()) {
            name = format!("{name}_{}", digest(property, 4));
        }
        let mut annotations = Vec::from_iter(
            feature.description.as_deref().map(|text| ("rdfs:comment", literal(text))),
        );
        annotations.push(("ipe:name", literal(&name)));
        annotations.extend((name != property).then(|| ("ipe:zigbeeProperty", literal(property))));
        if feature.kind == "binary" && feature.value_on != true {
            annotations.extend(
                [("ipe:zigbeeOn", &feature.value_on), ("ipe:zigbeeOff", &feature.value_off)]
                    .map(|(key, value)| (key, literal(&value.to_string()))),
            );
        }
        let members: Vec<_> = merged(&feature.features)
            .into_iter()
            .map(|(property, member)| {
                (self.unique(format!("{class}_{}", identifier(&property, 60))), property, member)
            })
            .collect();
        // A device reports, and takes, any of a composite's members.
        let optional = |(member, ..): &(String, _, _)| {
            restriction(
                "hasSubStructure",
                "maxQualifiedCardinality",
                &format!("1 ; owl:onClass :{member}"),
            )
        };
        let mut restrictions = if members.is_empty() {
            simple_type(feature)
        } else {
            members.iter().map(optional).collect()
        };
        if let Some(unit) = &feature.unit {
            let spelt = unit
                .replace('°', "deg")
                .replace('%', "percent")
                .replace(['µ', 'μ'], "u")
                .replace('³', "3")
                .replace('/', " per ");
            let unit_class = identifier(&format!("Unit {spelt}"), 40);
            restrictions.push(some("hasMetaData", &unit_class));
            self.units.insert((unit_class, unit.clone()));
        }
        self.class(class, parents, &restrictions, &annotations);
        let mut names = HashSet::new();
        for (member_class, property, member) in members {
            self.variable(&member_class, "bo:Variable", &property, &member, &mut names);
        }
    }
}

fn simple_type(feature: &Expose) -> Vec<String> {
    let has = |property: &str, value: String| restriction(property, "hasValue", &value);
    let facet = |name: &str, value: String| has(&format!("hasDataRestriction_{name}"), value);
    let typed = |name: &str| has("hasDataType", literal(&format!("xs:{name}")));
    match feature.kind.as_str() {
        "binary" => vec![typed("boolean")],
        "text" => vec![typed("string")],
        "numeric" => {
            // A preset, such as 65535 for "previous", can lie outside the range.
            let presets = || {
                feature
                    .presets
                    .as_array()
                    .into_iter()
                    .flatten()
                    .filter_map(|preset| preset["value"].as_f64())
            };
            let min = feature.value_min.map(|min| presets().fold(min, f64::min));
            let max = feature
                .value_max
                .map(|max| presets().fold(max, f64::max))
                .filter(|&max| min.is_none_or(|min| min <= max));
            let bounds = [("minInclusive", min), ("maxInclusive", max)]
                .into_iter()
                .filter_map(|(name, bound)| Some(facet(name, bound?.to_string())));
            std::iter::once(typed("double")).chain(bounds).collect()
        }
        "enum" => {
            let ty = if feature.values.iter().all(Value::is_string) {
                "string"
            } else {
                "anySimpleType"
            };
            let words: Vec<_> = feature
                .values
                .iter()
                .map(to_content)
                .filter(|word| word.chars().all(names::is_xml_char))
                .map(|word| escape_pattern(&word))
                .collect();
            std::iter::once(typed(ty))
                .chain((!words.is_empty()).then(|| facet("pattern", literal(&words.join("|")))))
                .collect()
        }
        // Older versions name the item type, newer ones describe it as a feature.
        "list" => {
            let item =
                serde_json::from_value(feature.item_type.clone()).unwrap_or_else(|_| Expose {
                    kind: to_content(&feature.item_type).replace("number", "numeric"),
                    ..Expose::default()
                });
            let spaced = item.values.iter().any(|value| to_content(value).contains(' '));
            // An XSD list cannot hold structures, or text with spaces.
            if !matches!(item.kind.as_str(), "numeric" | "enum") || spaced {
                return vec![typed("anyType")];
            }
            let lengths = [("minLength", feature.length_min), ("maxLength", feature.length_max)]
                .into_iter()
                .filter_map(|(name, limit)| Some(facet(name, limit?.to_string())));
            simple_type(&item)
                .into_iter()
                .chain([has("isDataList", "true".into())])
                .chain(lengths)
                .collect()
        }
        _ => vec![typed("anyType")],
    }
}
