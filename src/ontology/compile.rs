//! Builds the model's devices, services and operations from the axioms.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::axioms::Axioms;
use super::diagnostic::Problems;
use super::graph::Graph;
use super::lint::{Category, Lint};
use super::model::*;
use super::variable::{Variables, annotations, iris};
use super::vocabulary::{self as v, Id};
use super::{MAX_NESTING, structure};
use crate::names;
use crate::text::{Name, quote};

pub fn model(graph: &Graph, problems: &mut Problems) -> Model {
    let axioms = Axioms::read(graph, problems);
    let lint = Lint::new(&axioms, problems);
    let mut compiler = Compiler {
        axioms: &axioms,
        lint: &lint,
        variables: Variables::new(&axioms, &lint),
        problems,
        queue: Vec::new(),
        queued: FxHashSet::default(),
        commands: FxHashSet::default(),
    };
    for id in graph.named().filter(|&id| is_type(&axioms, id)) {
        compiler.classify(id);
    }

    let mut built = Vec::new();
    while let Some((id, kind)) = compiler.queue.pop().filter(|_| !compiler.problems.is_full()) {
        built.push(Arc::new(compiler.class(id, kind)));
    }
    built.sort_by(|a, b| (&a.name, &a.iri, a.kind).cmp(&(&b.name, &b.iri, b.kind)));
    built.dedup_by(|next, first| {
        let clash = next.name.eq(&first.name);
        if clash {
            let message = format!(
                "the {} <{}> and the {} <{}> have one local name",
                first.kind.noun(),
                first.iri,
                next.kind.noun(),
                next.iri
            );
            problems.error(
                &first.name,
                message,
                "rename one, since resources and XSDs are named after it",
            );
        }
        clash
    });
    let classes: BTreeMap<_, _> =
        built.into_iter().map(|class| (class.name.clone(), class)).collect();

    let first_device = classes.values().find(|class| class.kind == Kind::Device);
    if first_device.is_none() && !problems.is_full() {
        problems.error(
            "",
            "the ontology defines no devices",
            "make a class a subclass of the Base Ontology's InterworkedDevice or of saref:Device",
        );
    }
    let declared =
        graph.headers.main.iter().map(|&id| graph.text(id)).filter(|iri| !iri.is_empty());
    let imported: FxHashSet<_> = lint.imports().collect();
    let declared = declared.min_by_key(|iri| (imported.contains(iri), *iri));
    let iri = declared.or(first_device.map(|class| v::split(&class.iri).0.trim_end_matches('#')));
    let model = Model {
        iri: iri.unwrap_or_default().into(),
        base_namespace: graph.headers.base_namespace.clone().unwrap_or_else(|| v::BASE.into()),
        classes,
    };
    structure::check(&model, problems);
    model
}

/// A class of the user's, or an individual with parts of its own. SAREF's classes count only
/// where the documents define them, not where they are merely mentioned.
fn is_type(axioms: &Axioms<'_>, id: Id) -> bool {
    let graph = axioms.graph;
    if graph.is_root(id) || axioms.parents(id).is_empty() {
        return false;
    }
    if graph.is_defined(id) {
        return true;
    }
    let has_parts = || {
        axioms
            .own_facts(id)
            .iter()
            .any(|fact| (v::CONSISTS_OF..=v::HAS_OUTPUT).contains(&fact.role))
    };
    let is_class = graph.objects(id, v::TYPE).all(|class| class == v::CLASS);
    graph.vocabulary(id) != Some(v::SAREF) && (is_class || has_parts())
}

struct Compiler<'a> {
    axioms: &'a Axioms<'a>,
    lint: &'a Lint<'a>,
    variables: Variables<'a>,
    problems: &'a mut Problems,
    queue: Vec<(Id, Kind)>,
    queued: FxHashSet<(Id, Kind)>,
    /// SAREF Commands that became operations.
    commands: FxHashSet<Id>,
}

impl Compiler<'_> {
    fn classify(&mut self, id: Id) {
        let name = self.axioms.graph.name(id);
        if self.problems.is_full() {
            return;
        }
        if self
            .axioms
            .ancestors(id)
            .last()
            .is_some_and(|&(_, level)| usize::from(level) > MAX_NESTING)
        {
            let message = format!("its superclasses go deeper than the limit of {MAX_NESTING}");
            return self.problems.error(name, message, "flatten the hierarchy");
        }
        match self.lint.categories(id)[..] {
            [Category::Class(kind)] => self.enqueue(id, kind),
            [a, b, ..] => {
                let message = format!("it is both {} and {}", a.noun(), b.noun());
                self.problems.error(name, message, "remove one of its superclasses");
            }
            _ => {}
        }
    }

    /// Equivalent classes with one local name are one class. The ontology's own stands for them.
    fn representative(&self, id: Id) -> Id {
        let (axioms, graph) = (self.axioms, self.axioms.graph);
        let is_own =
            |iri: &str| graph.headers.main.iter().any(|&main| iri.starts_with(graph.text(main)));
        (axioms.ancestors(id).iter().map(|&(other, _)| other))
            .filter(|&other| other != id && !graph.is_root(other))
            .filter(|&other| graph.name(other) == graph.name(id) && axioms.is_a(other, id))
            .chain([id])
            .min_by_key(|&each| (!is_own(graph.text(each)), graph.text(each)))
            .unwrap_or(id)
    }

    fn enqueue(&mut self, id: Id, kind: Kind) {
        let id = self.representative(id);
        if self.queued.insert((id, kind)) {
            self.queue.push((id, kind));
        }
    }

    fn class(&mut self, id: Id, kind: Kind) -> Class {
        let (axioms, graph) = (self.axioms, self.axioms.graph);
        let name = graph.name(id);
        let resource_name = axioms.annotation(id, v::NAME).unwrap_or(name);
        self.lint.check_parents(id, self.problems);
        for name in [name, resource_name] {
            let xml =
                names::is_ncname(name).then_some(()).ok_or("an XML name starts with a letter");
            if let Err(why) = names::check_resource_name(name).and(xml) {
                self.problems.error(
                    name,
                    format!("{} cannot name a resource: {why}", quote(name)),
                    "rename the class",
                );
            }
        }
        let (part_roles, attribute_roles): (&[_], &[_]) = match kind {
            Kind::Device => (
                &[(v::CONSISTS_OF, Kind::Device), (v::HAS_SERVICE, Kind::Service)],
                &[v::HAS_THING_PROPERTY],
            ),
            Kind::Service => (
                &[(v::HAS_SUB_SERVICE, Kind::Service), (v::HAS_OPERATION, Kind::Operation)],
                &[v::HAS_INPUT_DATA_POINT, v::HAS_OUTPUT_DATA_POINT],
            ),
            Kind::Operation => (&[], &[v::HAS_INPUT, v::HAS_OUTPUT]),
        };
        let mut ancestors: Vec<Name> = (axioms.ancestors(id)[1..].iter())
            .filter(|&&(ancestor, _)| !graph.is_root(ancestor) && ancestor > v::SAREF_SERVICE)
            .filter(|&&(ancestor, _)| !graph.text(ancestor).starts_with("http://www.w3.org/"))
            .map(|&(ancestor, _)| graph.name(ancestor).into())
            .collect();
        ancestors.sort();
        let mut class = Class {
            name: name.into(),
            resource_name: resource_name.into(),
            iri: graph.text(id).into(),
            kind,
            ancestors,
            parts: part_roles.iter().flat_map(|&(role, kind)| self.parts(id, role, kind)).collect(),
            attributes: self.attributes(id, attribute_roles),
            functions: Vec::new(),
            commands: Vec::new(),
            networks: Vec::new(),
            standard: self.standard(id),
            annotations: annotations(axioms, id),
        };
        match kind {
            Kind::Device => {
                class.functions = self.functions(id, v::HAS_FUNCTION);
                class.networks = self.networks(id);
            }
            Kind::Service => {
                class.functions = self.functions(id, v::EXPOSES_FUNCTION);
                self.add_saref_operations(id, &mut class);
            }
            // A SAREF 4 operation `represents` its Command; a Command that became one is its own.
            Kind::Operation if self.commands.contains(&id) => {
                class.commands = vec![class.iri.clone()]
            }
            Kind::Operation => {
                class.commands = [v::EXPOSES_COMMAND, v::EXPOSES_FUNCTION]
                    .iter()
                    .flat_map(|&role| iris(axioms, id, role))
                    .collect()
            }
        }
        class
    }

    fn parts(&mut self, id: Id, role: Id, kind: Kind) -> Vec<Part> {
        let mut parts = Vec::new();
        for fact in self.axioms.facts(id, role) {
            if self.lint.check_fact(id, &fact, Category::Class(kind), self.problems) {
                self.enqueue(fact.filler, kind);
                parts.push(Part {
                    class: self.axioms.graph.name(fact.filler).into(),
                    kind,
                    min: fact.min,
                    max: fact.max,
                });
            }
        }
        parts
    }

    fn attributes(&mut self, id: Id, roles: &[Id]) -> Vec<Attribute> {
        let mut attributes: BTreeMap<Name, Attribute> = BTreeMap::new();
        for fact in roles.iter().flat_map(|&role| self.axioms.facts(id, role)) {
            let Some(variable) = self.variables.of(id, &fact, self.problems) else { continue };
            if names::is_attribute(&variable.name) {
                let message =
                    format!("{} is the name of a oneM2M attribute", quote(&variable.name));
                self.problems.error(
                    variable.iri.local_name(),
                    message,
                    "rename the variable, or give it another ipe:name",
                );
            }
            let fresh = || Attribute { variable: variable.clone(), input: false, output: false };
            let attribute = attributes.entry(variable.name.clone()).or_insert_with(fresh);
            if attribute.variable.iri != variable.iri {
                let message = format!(
                    "its variables <{}> and <{}> have one name",
                    attribute.variable.iri, variable.iri
                );
                self.problems.error(self.axioms.graph.name(id), message, "rename one");
            }
            attribute.input |= matches!(fact.role, v::HAS_INPUT_DATA_POINT | v::HAS_INPUT);
            attribute.output |= matches!(fact.role, v::HAS_OUTPUT_DATA_POINT | v::HAS_OUTPUT);
        }
        attributes.into_values().collect()
    }

    fn functions(&self, id: Id, role: Id) -> Vec<Function> {
        let function = |id| Function {
            iri: self.axioms.graph.text(id).into(),
            commands: iris(self.axioms, id, v::HAS_COMMAND),
            aspects: iris(self.axioms, id, v::REFERS_TO),
        };
        self.axioms.facts(id, role).iter().map(|fact| function(fact.filler)).collect()
    }

    fn networks(&self, id: Id) -> Vec<AreaNetwork> {
        let network = |id| AreaNetwork {
            iri: self.axioms.graph.text(id).into(),
            technology: (v::NET_PROTOCOL..=v::NET_PROFILE)
                .flat_map(|role| {
                    self.axioms
                        .values(id, role)
                        .into_iter()
                        .map(move |value| (v::TERMS[role as usize].1, value.into()))
                })
                .collect(),
        };
        self.axioms.facts(id, v::IS_PART_OF).iter().map(|fact| network(fact.filler)).collect()
    }

    /// SAREF before version 4 has no operations, so each Command that no DataPoint exposes
    /// becomes one.
    fn add_saref_operations(&mut self, id: Id, service: &mut Class) {
        let (axioms, graph) = (self.axioms, self.axioms.graph);
        if !axioms.is_a(id, v::SAREF_SERVICE)
            || service.parts.iter().any(|part| part.kind == Kind::Operation)
        {
            return;
        }
        let functions = axioms.facts(id, v::EXPOSES_FUNCTION);
        for command in
            functions.iter().flat_map(|function| axioms.facts(function.filler, v::HAS_COMMAND))
        {
            let (iri, name) = (graph.text(command.filler), graph.name(command.filler));
            let mut exposed =
                service.attributes.iter().flat_map(|attribute| &attribute.variable.commands);
            if !exposed.any(|other| **other == *iri)
                && !service.parts.iter().any(|part| *part.class == *name)
            {
                self.commands.insert(command.filler);
                self.enqueue(command.filler, Kind::Operation);
                service.parts.push(Part {
                    class: name.into(),
                    kind: Kind::Operation,
                    min: 1,
                    max: Some(1),
                });
            }
        }
    }

    fn standard(&mut self, id: Id) -> Option<Standard> {
        let is_qualified = |name: &str| {
            name.split_once(':')
                .is_some_and(|(prefix, local)| names::is_ncname(prefix) && names::is_ncname(local))
        };
        match [v::SPECIALIZATION, v::CONTAINER_DEFINITION]
            .map(|role| self.axioms.annotation(id, role))
        {
            [None, None] => None,
            [Some(name), Some(definition)] if is_qualified(name) => {
                Some(Standard { type_name: name.into(), definition: definition.into() })
            }
            _ => {
                self.problems.error(
                    self.axioms.graph.name(id),
                    "a standard specialization needs both its name and its definition",
                    "give ipe:specialization, such as \"cod:binSh\", and ipe:containerDefinition",
                );
                None
            }
        }
    }
}
