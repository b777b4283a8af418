//! The resources that every unit depends on: the AE, the inbox and the access policies.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Layout, Mapping, Resource};
use crate::onem2m::{Path, Ty};

// accessControlOperations (TS-0004 6.3.4.2.29).
const CREATE: u8 = 1;
const RETRIEVE: u8 = 2;
const UPDATE: u8 = 4;
const DISCOVER: u8 = 32;
const ALL: u8 = 63;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct Access {
    /// AE-IDs, or `all`.
    #[schemars(length(min = 1))]
    pub originators: Vec<String>,
    /// Observe lets them read, discover and subscribe. Control also lets them command.
    pub allow: Allow,
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Deserialize, Serialize, JsonSchema)]
pub enum Allow {
    Observe,
    Control,
}

/// Every resource names one of three policies, so editing `access` rewrites only those.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Policy {
    /// The IPE alone.
    Private,
    Observe,
    /// For resources that carry commands.
    Control,
}

impl Policy {
    pub const ALL: [Self; 3] = [Self::Private, Self::Observe, Self::Control];

    pub fn path(self, ae: &Path) -> Path {
        ae.join(match self {
            Self::Private => "ipe-acp-private",
            Self::Observe => "ipe-acp-observe",
            Self::Control => "ipe-acp-control",
        })
    }
}

impl Layout {
    pub(super) fn ae_resource(&self, path: Path, app_id: String, reachable: bool) -> Resource {
        Resource::new(path, Ty::Ae)
            .set("api", json!(app_id))
            .set("rr", json!(reachable))
            .set("srv", json!([self.options.release]))
    }

    pub fn own_ae(&self) -> Resource {
        let identity = &self.options.identity;
        let mut ae = self
            .ae_resource(self.ae.clone(), identity.app_id(), false)
            .set("or", json!(self.model.iri));
        ae.labels = vec![identity.owner_label(), identity.layout_label(), self.technology_label()];
        Resource { policy: self.options.flavor.updates_policies().then_some(Policy::Observe), ..ae }
    }

    pub fn inbox(&self, callback: &str) -> Resource {
        let identity = &self.options.identity;
        let inbox = self
            .ae_resource(identity.inbox(), identity.inbox_app_id(), true)
            .set("poa", json!([callback]));
        Resource { creator: Some(identity.inbox_id()), ..inbox }
    }

    pub fn policy(&self, policy: Policy) -> Resource {
        let identity = &self.options.identity;
        let own = json!({"acor": [identity.ae_id, identity.inbox_id()], "acop": ALL});
        let mut rules = vec![own.clone()];
        let mut grant = |least: Allow, operations: u8, children: &[Ty]| {
            let entries = self.options.access.iter().filter(|entry| entry.allow >= least);
            let originators: std::collections::BTreeSet<_> =
                entries.flat_map(|entry| &entry.originators).collect();
            let mut rule = json!({"acor": originators, "acop": operations});
            if !children.is_empty() {
                rule["acod"] =
                    json!([{"chty": children.iter().map(|&ty| ty as u16).collect::<Value>()}]);
            }
            rules.extend((!originators.is_empty()).then_some(rule));
        };
        if policy != Policy::Private {
            grant(Allow::Observe, RETRIEVE | DISCOVER, &[]);
            grant(Allow::Observe, CREATE, &[Ty::Subscription]);
        }
        if policy == Policy::Control {
            match self.mapping() {
                Mapping::Specialized => grant(Allow::Control, UPDATE, &[]),
                Mapping::Containers => grant(Allow::Control, CREATE, &[Ty::Instance]),
                Mapping::Generic => {
                    grant(Allow::Control, CREATE, &[Ty::Container, Ty::Instance, Ty::Flex])
                }
            }
        }
        Resource::new(policy.path(&self.ae), Ty::Policy)
            .set("pv", json!({"acr": rules}))
            .set("pvs", json!({"acr": [own]}))
    }

    /// In the order of creation.
    pub fn foundation(&self, callback: &str) -> Vec<Resource> {
        [self.own_ae(), self.inbox(callback)]
            .into_iter()
            .chain(Policy::ALL.map(|policy| self.policy(policy)))
            .collect()
    }
}
