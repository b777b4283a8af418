//! Finds terms that are misspelt, missing or of the wrong kind.

use rustc_hash::FxHashSet;

use super::Kind;
use super::axioms::{Axioms, Fact};
use super::diagnostic::Problems;
use super::vocabulary::{self as v, Id};
use crate::text::nearest;

#[derive(Clone, Copy, PartialEq)]
pub enum Category {
    Class(Kind),
    Variable,
}

impl Category {
    pub fn noun(self) -> &'static str {
        match self {
            Self::Class(Kind::Device) => "a device",
            Self::Class(Kind::Service) => "a service",
            Self::Class(Kind::Operation) => "an operation",
            Self::Variable => "a variable",
        }
    }
}

pub struct Lint<'a> {
    axioms: &'a Axioms<'a>,
    imports: Vec<&'a str>,
    /// Imports that are neither built in nor supplied.
    missing: Vec<&'a str>,
    own_namespaces: FxHashSet<&'a str>,
}

impl<'a> Lint<'a> {
    /// Also reports what can be seen without a model.
    pub fn new(axioms: &'a Axioms<'a>, problems: &mut Problems) -> Self {
        let graph = axioms.graph;
        let bare = |iri: &'a str| iri.trim_end_matches(['#', '/']);
        let mut supplied: FxHashSet<_> =
            graph.headers.supplied.iter().map(|iri| bare(iri)).collect();
        let (mut imports, mut used) = (Vec::new(), vec![false; graph.len()]);
        for &[subject, predicate, object] in &graph.triples {
            used[predicate as usize] = true;
            match predicate {
                v::IMPORTS => imports.push(graph.text(object)),
                v::TYPE if object == v::ONTOLOGY => supplied.extend([bare(graph.text(subject))]),
                v::VERSION_IRI => supplied.extend([bare(graph.text(object))]),
                v::TYPE
                | v::SUB_CLASS_OF
                | v::SUB_PROPERTY_OF
                | v::ON_PROPERTY
                | v::EQUIVALENT_CLASS => used[object as usize] = true,
                _ => {}
            }
        }
        let is_standard =
            |iri| [v::RDF, v::RDFS, v::OWL].iter().any(|namespace| bare(namespace) == bare(iri));
        let is_missing = |iri: &&'a str| {
            v::built_in(iri).is_none() && !is_standard(iri) && !supplied.contains(bare(iri))
        };
        let missing = imports.iter().copied().filter(is_missing).collect();
        let own_namespaces = graph
            .named()
            .filter(|&id| graph.is_defined(id))
            .map(|id| v::split(graph.text(id)).0)
            .collect();
        let lint = Self { axioms, imports, missing, own_namespaces };
        for import in &lint.missing {
            problems.warning(
                "",
                format!("the import <{import}> has no source and is skipped"),
                "if it describes devices, supply it with --import or spec.imports",
            );
        }
        for id in graph.named() {
            if problems.is_full() {
                break;
            }
            if used[id as usize] && !graph.is_described(id) {
                lint.check_spelling(id, problems);
            }
            if graph.is_defined(id) && !lint.missing.is_empty() {
                graph
                    .objects(id, v::SUB_CLASS_OF)
                    .for_each(|parent| lint.check_imported_parent(id, parent, problems));
            }
        }
        lint
    }

    pub fn imports(&self) -> impl Iterator<Item = &'a str> {
        self.imports.iter().copied()
    }

    pub fn categories(&self, id: Id) -> Vec<Category> {
        let category = |&(ancestor, _): &(Id, u16)| match ancestor {
            v::DEVICE => Some(Category::Class(Kind::Device)),
            v::SERVICE => Some(Category::Class(Kind::Service)),
            v::OPERATION => Some(Category::Class(Kind::Operation)),
            v::VARIABLE => Some(Category::Variable),
            _ => None,
        };
        let mut found: Vec<_> = self.axioms.ancestors(id).iter().filter_map(category).collect();
        found.sort_by_key(|category| category.noun());
        found
    }

    /// A misspelt term would silently drop a part, and with it resources.
    fn check_spelling(&self, id: Id, problems: &mut Problems) {
        let graph = self.axioms.graph;
        let (namespace, name) = v::split(graph.text(id));
        match graph.vocabulary(id) {
            Some(v::SAREF) if graph.about(id).is_empty() => {
                let known = graph.named().filter(|&other| {
                    graph.vocabulary(other) == Some(v::SAREF) && !graph.about(other).is_empty()
                });
                if let Some(near) = nearest(name, known.map(|other| graph.name(other))) {
                    problems.warning(
                        name,
                        "the built-in SAREF has no such term",
                        format!("did you mean {near}?"),
                    );
                }
            }
            Some(vocabulary @ (v::BASE | v::IPE))
                if id > v::SAREF_SERVICE && !graph.is_root(id) =>
            {
                let message = format!("<{namespace}> has no such term");
                match nearest(name, v::terms_of(vocabulary)) {
                    Some(near) => problems.error(name, message, format!("did you mean {near}?")),
                    None => problems.warning(name, message, "it is ignored"),
                }
            }
            None if id > v::SAREF_SERVICE && [v::RDFS, v::OWL].contains(&namespace) => {
                let near = nearest(name, v::terms_of(namespace));
                // Real terms that sit close to one that we read.
                if let Some(near) =
                    near.filter(|_| !matches!(name, "Class" | "versionInfo" | "onProperties"))
                {
                    problems.error(
                        name,
                        format!("<{namespace}> has no such term"),
                        format!("did you mean {near}?"),
                    );
                }
            }
            None if self.own_namespaces.contains(namespace) => {
                if let Some(near) = self.nearest_own(id) {
                    problems.warning(
                        name,
                        "it is used but never defined",
                        format!("did you mean {near}?"),
                    );
                }
            }
            _ => {}
        }
    }

    fn nearest_own(&self, id: Id) -> Option<&'a str> {
        let graph = self.axioms.graph;
        nearest(
            graph.name(id),
            graph.named().filter(|&other| graph.is_described(other)).map(|other| graph.name(other)),
        )
    }

    fn missing_import_of(&self, id: Id) -> Option<&'a str> {
        let graph = self.axioms.graph;
        let undefined =
            !graph.is_defined(id) && !self.own_namespaces.contains(v::split(graph.text(id)).0);
        self.missing
            .iter()
            .copied()
            .filter(|import| undefined && v::belongs_to(graph.text(id), import))
            .min()
    }

    fn report_import(&self, owner: Id, term: Id, import: &str, problems: &mut Problems) {
        let graph = self.axioms.graph;
        let message = format!(
            "it needs {} from the import <{import}>, which has no source",
            graph.name(term)
        );
        problems.error(graph.name(owner), message, "supply it with --import or spec.imports");
    }

    /// A parent from a missing import may make a class a device, or give it parts. The W3C's own
    /// ontologies never do.
    fn check_imported_parent(&self, id: Id, parent: Id, problems: &mut Problems) {
        if let Some(import) =
            self.missing_import_of(parent).filter(|import| !import.contains("://www.w3.org/"))
        {
            self.report_import(id, parent, import, problems);
        }
    }

    /// A parent that is nearly the name of a class would silently drop the inherited parts.
    pub fn check_parents(&self, id: Id, problems: &mut Problems) {
        let graph = self.axioms.graph;
        for parent in graph
            .objects(id, v::SUB_CLASS_OF)
            .filter(|&parent| graph.is_named(parent) && !graph.is_root(parent))
        {
            let is_own = || self.own_namespaces.contains(v::split(graph.text(parent)).0);
            if graph.about(parent).is_empty()
                && graph.vocabulary(parent).is_none()
                && is_own()
                && let Some(near) = self.nearest_own(parent)
            {
                let message = format!("its superclass {} is never defined", graph.name(parent));
                problems.error(graph.name(id), message, format!("did you mean {near}?"));
            }
        }
    }

    /// Whether a fact's filler can be the part or variable that its role needs.
    pub fn check_fact(
        &self,
        owner: Id,
        fact: &Fact,
        expected: Category,
        problems: &mut Problems,
    ) -> bool {
        let graph = self.axioms.graph;
        let (class, role, filler) =
            (graph.name(owner), v::TERMS[fact.role as usize].1, graph.name(fact.filler));
        let categories = self.categories(fact.filler);
        if let Some(max) = fact.max.filter(|&max| max < fact.min) {
            let message = format!("it needs at least {} and at most {max} of {filler}", fact.min);
            problems.error(class, message, "correct one cardinality, here or in a superclass");
        } else if categories.contains(&expected) {
            return true;
        } else if let Some(other) = categories.first() {
            let message =
                format!("{role} needs {}, but {filler} is {}", expected.noun(), other.noun());
            problems.error(class, message, "use another property, or correct the superclass");
        } else if let Some(import) = self.missing_import_of(fact.filler) {
            self.report_import(owner, fact.filler, import, problems);
        } else if graph.about(fact.filler).is_empty()
            && graph.vocabulary(fact.filler) != Some(v::SAREF)
        {
            if !problems.is_full() {
                let fix = self
                    .nearest_own(fact.filler)
                    .map_or(format!("define it as {}", expected.noun()), |near| {
                        format!("did you mean {near}?")
                    });
                problems.error(
                    class,
                    format!("{role} names {filler}, which is never defined"),
                    fix,
                );
            }
        } else {
            // The property's range says what the filler is.
            return true;
        }
        false
    }
}
