//! What a proxy tells its sync engine, and what it hears back.

use std::sync::Arc;
use std::time::Duration;

use super::apply::Snapshot;
use crate::layout::{Layout, Unit};
use crate::onem2m::{Client, Path};
use crate::problem::Problem;

#[derive(Clone)]
pub struct Settings {
    pub client: Arc<Client>,
    pub layout: Arc<Layout>,
    pub provider: Option<String>,
    pub cse_id: Option<String>,
    /// Where the CSE reaches this proxy, less the secret.
    pub callback: String,
    pub audit_interval: Duration,
    pub suspended: bool,
    /// Whether another process may be in charge by now.
    pub in_doubt: bool,
}

impl PartialEq for Settings {
    /// A client or a layout is replaced whenever it changes, so its address tells.
    fn eq(&self, other: &Self) -> bool {
        let plain = |s: &Self| {
            (
                s.provider.clone(),
                s.cse_id.clone(),
                s.callback.clone(),
                s.audit_interval,
                s.suspended,
                s.in_doubt,
            )
        };
        Arc::ptr_eq(&self.client, &other.client)
            && Arc::ptr_eq(&self.layout, &other.layout)
            && plain(self) == plain(other)
    }
}

impl Settings {
    pub(super) fn read_only(&self) -> bool {
        self.suspended || self.in_doubt
    }
}

#[derive(Clone)]
pub enum Wish {
    Present(Unit),
    /// Kept right if it exists, but not created: its device is offline.
    Dormant(Unit),
    /// Left as it is: its description is broken.
    Keep,
    Gone,
}

pub enum Order {
    Configure(Settings),
    Wishes(Vec<(Path, Wish)>),
    /// Which resources of ours that no wish names may be deleted: those of declared devices, and
    /// those of discovered ones. Nothing happens before the first of these.
    Prune {
        declared: bool,
        discovered: bool,
    },
    /// A request found something missing.
    Suspect(Path),
    /// Notifications may not be arriving.
    CheckCallback,
    /// Audits now and reads every resource. The ticket comes back in `Event::Audited`.
    Audit(Option<String>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    Synced,
    Absent,
    Failed(Problem),
}

pub enum Event {
    /// The AE is ours, and notifications will carry this secret.
    Registered {
        token: String,
    },
    /// While in doubt, the inbox was found to point at another process.
    Superseded,
    /// A fault of the whole proxy, or its end.
    Health(Option<Problem>),
    Unit {
        root: Path,
        unit: Unit,
        outcome: Outcome,
        snapshot: Option<Snapshot>,
    },
    /// How many `Wishes` have been taken in, and whether all the work that they caused is done.
    Progress {
        wishes: u64,
        idle: bool,
    },
    Audited(Option<String>),
}
