//! The loop that decides which unit to look at next.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use futures::StreamExt;
use jiff::Timestamp;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::apply::{Applier, Converged, Mode, Prior, Snapshot};
use super::audit::{Audit, Outline};
use super::plan::{Step, plan};
use super::teardown;
use crate::layout::{DISCOVERED, Layout, Unit};
use crate::metrics::METRICS;
use crate::onem2m::{Client, Echoes, Error, Lane, Path, Tree};
use crate::problem::{Problem, Reason};
use crate::timing::{Backoff, until};

/// Units between two looks at new orders.
const BATCH: usize = 32;
/// Past this many changed units, an audit reads them in fewer requests.
const BULK: usize = 50;
/// Unanswered requests after which a batch gives up on the CSE.
const PATIENCE: usize = 4;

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
    fn read_only(&self) -> bool {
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

struct Entry {
    wish: Wish,
    prior: Prior,
    /// Whether the wish has changed since the last sync.
    edited: bool,
    renewal: Option<Timestamp>,
}

pub struct Engine {
    orders: mpsc::UnboundedReceiver<Order>,
    events: mpsc::Sender<Event>,
    settings: Settings,
    applier: Applier,
    token: String,
    entries: HashMap<Path, Entry>,
    queue: VecDeque<Path>,
    queued: HashSet<Path>,
    /// With the problem, for those that belong to no device.
    failed: HashMap<Path, Option<Problem>>,
    /// Listed resources that are not ours, so that each is read once.
    foreign: HashSet<Path>,
    prune: Option<(bool, bool)>,
    wishes: u64,
    founded: bool,
    scoped: bool,
    /// Whether every unit's existence has been established.
    surveyed: bool,
    audit: Option<Audit>,
    last_audit: Option<Timestamp>,
    /// Whether the next audit must read every resource.
    deep: bool,
    tickets: (Option<String>, Option<String>),
    callback: Result<(), Problem>,
    doubt_callback: bool,
    reported: Option<Option<Problem>>,
    next_audit: Instant,
    next_retry: Option<Instant>,
    retries: Backoff,
    outages: Backoff,
}

impl Engine {
    pub fn new(
        settings: Settings,
        echoes: Echoes,
        orders: mpsc::UnboundedReceiver<Order>,
        events: mpsc::Sender<Event>,
    ) -> Self {
        let applier = Applier {
            session: settings.client.session(&settings.layout.options.identity.ae_id, Lane::Sync),
            layout: settings.layout.clone(),
            echoes,
            audit_interval: settings.audit_interval,
            ids: Default::default(),
            verdicts: Default::default(),
        };
        Self {
            orders,
            events,
            settings,
            applier,
            token: format!("{:032x}", rand::random::<u128>()),
            entries: HashMap::new(),
            queue: VecDeque::new(),
            queued: HashSet::new(),
            failed: HashMap::new(),
            foreign: HashSet::new(),
            prune: None,
            wishes: 0,
            founded: false,
            scoped: false,
            surveyed: false,
            audit: None,
            last_audit: None,
            deep: false,
            tickets: (None, None),
            callback: Ok(()),
            doubt_callback: false,
            reported: None,
            next_audit: Instant::now(),
            next_retry: None,
            retries: Backoff::up_to(10),
            outages: Backoff::up_to(5),
        }
    }

    pub async fn run(mut self) {
        loop {
            while let Ok(order) = self.orders.try_recv() {
                self.take(order);
            }
            let wake = match self.work().await {
                Ok(true) => continue,
                Ok(false) => {
                    let stray = self.failed.values().flatten().min().cloned();
                    self.report(self.callback.clone().err().or(stray)).await;
                    self.send(Event::Progress { wishes: self.wishes, idle: self.surveyed }).await;
                    self.prune.map(|_| {
                        self.next_retry.map_or(self.next_audit, |retry| retry.min(self.next_audit))
                    })
                }
                Err(problem) => {
                    if self.audit.take().is_some() {
                        METRICS.audits.count("failed");
                    }
                    // The CSE may come back empty.
                    (self.founded, self.next_audit) = (false, Instant::now());
                    self.report(Some(problem)).await;
                    self.send(Event::Progress { wishes: self.wishes, idle: false }).await;
                    // Orders that only raise suspicion do not cut the wait short.
                    let deadline = Instant::now() + self.outages.next();
                    while let Ok(Some(order)) =
                        tokio::time::timeout_at(deadline, self.orders.recv()).await
                    {
                        let decisive = matches!(order, Order::Configure(_) | Order::Audit(_));
                        self.take(order);
                        if decisive {
                            break;
                        }
                    }
                    continue;
                }
            };
            tokio::select! {
                order = self.orders.recv() => match order {
                    Some(order) => self.take(order),
                    None => return,
                },
                () = until(wake) => {}
            }
        }
    }

    async fn send(&self, event: Event) {
        // The proxy aborts this task when it stops listening.
        let _ = self.events.send(event).await;
    }

    async fn report(&mut self, problem: Option<Problem>) {
        if self.reported.as_ref() != Some(&problem) {
            self.reported = Some(problem.clone());
            self.send(Event::Health(problem)).await;
        }
    }

    fn take(&mut self, order: Order) {
        match order {
            Order::Configure(settings) => self.configure(settings),
            Order::Wishes(wishes) => {
                self.wishes += 1;
                let edits = wishes.iter().filter(|(root, wish)| {
                    matches!(wish, Wish::Present(_)) && self.entries.contains_key(root)
                });
                let bulk = edits.count() > BULK;
                for (root, wish) in wishes {
                    // What the last audit did not list is absent, or CREATE will say otherwise.
                    let prior = if self.surveyed && matches!(wish, Wish::Present(_)) {
                        Prior::Absent
                    } else {
                        Prior::Unknown
                    };
                    let known = self.entries.get(&root).map(|entry| entry.prior);
                    let by_audit = !self.surveyed
                        || bulk
                            && known == Some(Prior::Unknown)
                            && matches!(wish, Wish::Present(_));
                    self.entries.insert(
                        root.clone(),
                        Entry {
                            wish,
                            prior: known.unwrap_or(prior),
                            edited: known.is_some(),
                            renewal: None,
                        },
                    );
                    if !by_audit || self.audit.is_some() {
                        self.enqueue(root);
                    }
                }
                if bulk {
                    self.audit_now(true);
                }
            }
            Order::Prune { declared, discovered } => {
                if self
                    .prune
                    .replace((declared, discovered))
                    .is_some_and(|old| declared && !old.0 || discovered && !old.1)
                {
                    self.audit_now(false);
                }
            }
            Order::Suspect(root) => {
                // A unit that is on its way is missing for a known reason.
                if let Some(entry) =
                    self.entries.get_mut(&root).filter(|_| !self.queued.contains(&root))
                {
                    entry.prior = Prior::Unknown;
                    self.enqueue(root);
                }
            }
            Order::CheckCallback => (self.doubt_callback, self.founded) = (true, false),
            Order::Audit(ticket) => {
                self.tickets.0 = ticket.or(self.tickets.0.take());
                self.audit_now(true);
            }
        }
    }

    fn configure(&mut self, settings: Settings) {
        let old = std::mem::replace(&mut self.settings, settings.clone());
        let moved = !Arc::ptr_eq(&old.client, &settings.client)
            || (&old.provider, &old.cse_id) != (&settings.provider, &settings.cse_id);
        self.scoped &= !moved;
        self.applier.session =
            settings.client.session(&settings.layout.options.identity.ae_id, Lane::Sync);
        self.applier.layout = Arc::new(Layout {
            scope: self.applier.layout.scope.clone(),
            ..(*settings.layout).clone()
        });
        self.applier.audit_interval = settings.audit_interval;
        self.next_audit = self.next_audit.min(Instant::now() + settings.audit_interval);
        self.founded &=
            Arc::ptr_eq(&old.layout, &settings.layout) && old.in_doubt == settings.in_doubt;
        if moved || old.read_only() && !settings.read_only() {
            self.audit_now(true);
        }
    }

    /// A deep audit reads every resource, even where the CSE makes that costly.
    fn audit_now(&mut self, deep: bool) {
        self.next_audit = Instant::now();
        self.deep |= deep;
    }

    fn enqueue(&mut self, root: Path) {
        if self.queued.insert(root.clone()) {
            self.queue.push_back(root);
        }
    }

    /// Does one short piece of work, or returns false when there is none.
    async fn work(&mut self) -> Result<bool, Problem> {
        let now = Instant::now();
        if self.prune.is_none() {
            return Ok(false);
        }
        if self.next_retry.take_if(|due| *due <= now).is_some() {
            self.founded &= self.callback.is_ok();
            let failed: Vec<_> = self.failed.keys().cloned().collect();
            failed.into_iter().for_each(|root| self.enqueue(root));
        }
        let auditing = |error: Error| error.problem("auditing the tree");
        let busy = !self.queue.is_empty() && self.surveyed || self.audit.is_some();
        if !busy && self.next_audit <= now {
            self.found().await?;
            self.begin_audit().await.map_err(auditing)?;
        } else if !self.founded {
            self.found().await?;
        } else if !self.queue.is_empty() && (self.surveyed || self.audit.is_some()) {
            self.batch().await?;
        } else if self.audit.is_some() {
            self.continue_audit().await.map_err(auditing)?;
        } else {
            if let Some(ticket) = self.tickets.1.take() {
                self.send(Event::Audited(Some(ticket))).await;
            }
            if self.failed.is_empty() && self.callback.is_ok() {
                self.retries.reset();
            } else if self.next_retry.is_none() {
                // A large fleet that fails as one must not keep the CSE busy.
                self.next_retry = Some(
                    now + self
                        .retries
                        .next()
                        .max(Duration::from_millis(30) * self.failed.len() as u32),
                );
            }
            self.outages.reset();
            return Ok(false);
        }
        Ok(true)
    }

    async fn found(&mut self) -> Result<(), Problem> {
        let Settings { callback, suspended, in_doubt, provider, cse_id, layout, .. } =
            self.settings.clone();
        let foundation = self.applier.found(&callback, &mut self.token, suspended, in_doubt).await;
        if foundation.superseded {
            self.send(Event::Superseded).await;
        }
        if foundation.owned {
            self.send(Event::Registered { token: self.token.clone() }).await;
        }
        let Converged { snapshot, problem, .. } = foundation.result;
        problem.map_or(Ok(()), Err)?;
        if !foundation.owned {
            return Err(Reason::ReferenceNotFound.with(format!(
                "{} does not exist, and is not created while sync is paused",
                layout.ae
            )));
        }
        if !self.scoped {
            let scope = self
                .applier
                .scope(provider.as_deref(), cse_id.as_deref())
                .await
                .map_err(|error| error.problem("reading the CSEBase"))?;
            self.applier.layout = Arc::new(Layout { scope, ..(*layout).clone() });
            self.scoped = true;
        }
        if self.surveyed && snapshot.created.iter().any(|path| path.is_within(&layout.ae)) {
            self.audit = None;
            self.audit_now(true);
            // A batch must not take units for present before the audit has said so.
            self.surveyed = false;
        }
        if let Some(inbox) =
            snapshot.tree.get(&layout.options.identity.inbox()).filter(|_| !in_doubt)
        {
            self.callback =
                self.applier.verify_callback(inbox, &callback, self.doubt_callback).await;
            self.callback.clone().or_else(|problem| {
                if problem.reason == Reason::CallbackUnreachable { Ok(()) } else { Err(problem) }
            })?;
        }
        (self.founded, self.doubt_callback) = (true, false);
        self.report(self.callback.clone().err()).await;
        Ok(())
    }

    async fn begin_audit(&mut self) -> Result<(), Error> {
        let mut audit =
            Audit::begin(&self.applier.session, &self.applier.layout, !self.surveyed).await?;
        self.next_audit = Instant::now() + self.settings.audit_interval;
        self.tickets.1 = self.tickets.0.take().or(self.tickets.1.take());
        self.last_audit = self.last_audit.filter(|_| !std::mem::take(&mut self.deep));
        self.foreign.retain(|root| audit.roots.paths.contains(root));
        let mut work = Vec::new();
        for (root, entry) in &mut self.entries {
            let absent = audit.roots.complete && !audit.roots.paths.contains(root);
            let was_absent = entry.prior == Prior::Absent;
            entry.prior = if absent { Prior::Absent } else { Prior::Unknown };
            match &entry.wish {
                Wish::Keep => {}
                Wish::Dormant(_) if absent && was_absent => {}
                Wish::Present(_) | Wish::Dormant(_) if !absent => {
                    audit.unchecked.insert(root.clone());
                }
                _ => work.push(root.clone()),
            }
        }
        // Storage first, and nodes before the devices that link to them.
        work.sort_by_cached_key(|root| {
            (
                !matches!(self.entries[root].wish, Wish::Present(Unit::Storage | Unit::Node(_))),
                root.clone(),
            )
        });
        if self.prune != Some((false, false)) && !self.settings.read_only() {
            work.extend(
                audit
                    .roots
                    .paths
                    .iter()
                    .filter(|root| {
                        !self.entries.contains_key(*root) && !self.foreign.contains(*root)
                    })
                    .cloned(),
            );
        }
        // A device cannot be judged before its node's ID is known.
        let is_new_node = |root: &Path| {
            matches!(
                self.entries[root].wish,
                Wish::Present(Unit::Node(_)) | Wish::Dormant(Unit::Node(_))
            ) && !self.applier.ids.lock().contains_key(root)
        };
        let nodes: Vec<_> = audit.unchecked.extract_if(.., is_new_node).collect();
        nodes.into_iter().chain(work).for_each(|root| self.enqueue(root));
        self.audit = Some(audit);
        Ok(())
    }

    async fn continue_audit(&mut self) -> Result<(), Error> {
        let (session, layout) = (self.applier.session.clone(), self.applier.layout.clone());
        let Some(audit) = &mut self.audit else { return Ok(()) };
        if !audit.unchecked.is_empty()
            && let Some(mut page) = audit.next_page(&session, &layout.ae).await?
        {
            page.retain(|(root, _)| audit.unchecked.remove(root));
            for (root, tree) in page {
                self.judge(root, tree).await;
            }
            return Ok(());
        }
        let (mut unchecked, now) = (std::mem::take(&mut audit.unchecked), session.client.now());
        if let Some(since) = self.last_audit.filter(|_| !unchecked.is_empty()) {
            let outline = Outline::read(&session, &layout, since).await?;
            unchecked.retain(|root| match self.entries.get(root) {
                Some(Entry {
                    edited: false,
                    renewal,
                    wish: Wish::Present(unit) | Wish::Dormant(unit),
                    ..
                }) if renewal.is_none_or(|due| due > now) => {
                    !matches!(unit, Unit::Node(_)) && !outline.vouches_for(&layout.resources(unit))
                }
                _ => true,
            });
        }
        unchecked.into_iter().for_each(|root| self.enqueue(root));
        // The CSE's clock is known only to the second.
        self.last_audit = now.checked_sub(Duration::from_secs(2)).ok();
        (self.audit, self.surveyed) = (None, true);
        METRICS.audits.count("ok");
        self.send(Event::Audited(None)).await;
        Ok(())
    }

    /// Passes a unit that an audit read whole, or queues it.
    async fn judge(&mut self, root: Path, tree: Tree) {
        let Some(entry) = self.entries.get_mut(&root) else { return };
        let (Wish::Present(unit) | Wish::Dormant(unit)) = entry.wish.clone() else { return };
        let desired = self.applier.layout.resources(&unit);
        let steps = self.applier.with_links(|links| plan(&desired, &tree, links));
        if steps.iter().any(|step| entry.edited || !matches!(step, Step::Tidy(..)))
            && !self.settings.read_only()
        {
            return self.enqueue(root);
        }
        (entry.edited, entry.renewal) = (false, self.applier.renewal(&desired, &tree));
        self.failed.remove(&root);
        let snapshot = Some(Snapshot { tree, ..Snapshot::default() });
        self.send(Event::Unit { root, unit, outcome: Outcome::Synced, snapshot }).await;
    }

    async fn batch(&mut self) -> Result<(), Problem> {
        self.send(Event::Progress { wishes: self.wishes, idle: false }).await;
        let is_node = |root: &Path| {
            matches!(self.entries.get(root), Some(Entry { wish: Wish::Present(Unit::Node(_)), .. }))
        };
        let count =
            self.queue.len().min(BATCH.max(4 * self.applier.session.client.width(Lane::Sync)));
        let (nodes, others): (Vec<_>, Vec<_>) = self.queue.drain(..count).partition(is_node);
        let unanswered = AtomicUsize::new(0);
        let mut done = Vec::new();
        // A device links to its node, so that goes first.
        for roots in [nodes, others] {
            let jobs = futures::stream::iter(roots).map(|root| self.job(root, &unanswered));
            done.extend(
                jobs.buffer_unordered(self.applier.session.client.width(Lane::Sync))
                    .collect::<Vec<_>>()
                    .await,
            );
        }
        let mut outage = done.iter().all(|(_, job)| job.as_ref().is_none_or(|job| job.interrupted))
            || unanswered.into_inner() >= PATIENCE;
        let mut cause = None;
        for (root, job) in done {
            self.queued.remove(&root);
            let Some(job) = job else {
                self.enqueue(root);
                continue;
            };
            self.founded &= !job.foundation_lost;
            cause = job.problem.clone().filter(|_| job.interrupted).or(cause);
            self.record(root, job);
        }
        outage &= cause.as_ref().is_some_and(|problem| problem.reason != Reason::RequestRefused);
        cause.filter(|_| outage).map_or(Ok(()), Err)
    }

    /// Syncs or removes one unit, unless the CSE has stopped answering.
    async fn job(&self, root: Path, unanswered: &AtomicUsize) -> (Path, Option<Converged>) {
        if unanswered.load(Relaxed) >= PATIENCE {
            return (root, None);
        }
        let entry = self.entries.get(&root);
        let mut result = match entry {
            Some(Entry {
                wish: wish @ (Wish::Present(unit) | Wish::Dormant(unit)),
                prior,
                edited,
                ..
            }) => {
                let mode = match wish {
                    _ if self.settings.read_only() => Mode::Observe,
                    Wish::Present(_) => Mode::Create,
                    _ => Mode::Maintain,
                };
                self.applier
                    .converge(&self.applier.layout.resources(unit), *prior, mode, *edited)
                    .await
            }
            Some(Entry { wish: Wish::Keep, .. }) => Converged::default(),
            _ if self.settings.read_only() => Converged::default(),
            _ => self.remove(&root, entry.is_some()).await,
        };
        match result.interrupted {
            true => drop(unanswered.fetch_add(1, Relaxed)),
            false => unanswered.store(0, Relaxed),
        }
        if let Some(Entry { wish: Wish::Present(unit) | Wish::Dormant(unit), .. }) = entry {
            let outcome = match &result.problem {
                Some(problem) => Outcome::Failed(problem.clone()),
                None if result.snapshot.tree.is_empty() => Outcome::Absent,
                None => Outcome::Synced,
            };
            // The engine keeps only whether anything is there.
            let snapshot = std::mem::take(&mut result.snapshot);
            result.snapshot.tree.extend(
                snapshot.tree.contains_key(&root).then(|| (root.clone(), Default::default())),
            );
            let snapshot = (!snapshot.tree.is_empty() || !result.interrupted).then_some(snapshot);
            self.send(Event::Unit { root: root.clone(), unit: unit.clone(), outcome, snapshot })
                .await;
        }
        (root, Some(result))
    }

    /// Deletes a unit that was withdrawn, or a stray if pruning allows. One that stays because it
    /// is ours comes back in the snapshot.
    async fn remove(&self, root: &Path, withdrawn: bool) -> Converged {
        let (session, identity) = (&self.applier.session, &self.applier.layout.options.identity);
        let (declared, discovered) = self.prune.unwrap_or_default();
        let mut result = Converged::default();
        let outcome = match teardown::owned(session, identity, root).await {
            Ok(Some(found))
                if withdrawn || declared && (discovered || !found.has_label(DISCOVERED)) =>
            {
                teardown::delete(session, identity, root).await
            }
            other => other
                .map(|found| result.snapshot.tree.extend(found.map(|found| (root.clone(), found)))),
        };
        if let Err(error) = outcome {
            result.interrupted = matches!(error, Error::Unavailable(_));
            result.problem = Some(error.problem(&format!("deleting {root}")));
        }
        result
    }

    fn record(&mut self, root: Path, job: Converged) {
        let exists = !job.snapshot.tree.is_empty();
        if let Some(audit) = &mut self.audit {
            audit.unchecked.remove(&root);
        }
        let is_device = matches!(
            self.entries.get(&root),
            Some(Entry { wish: Wish::Present(_) | Wish::Dormant(_), .. })
        );
        match &job.problem {
            Some(problem) => {
                self.failed.insert(root.clone(), (!is_device).then(|| problem.clone()))
            }
            None => self.failed.remove(&root),
        };
        match self.entries.get_mut(&root) {
            Some(Entry { wish: Wish::Keep, .. }) => {}
            Some(Entry { wish: Wish::Gone, .. }) => {
                if job.problem.is_none() && !self.settings.read_only() {
                    self.entries.remove(&root);
                    self.applier.ids.lock().remove(&root);
                }
            }
            Some(entry) => {
                let was_absent = entry.prior == Prior::Absent;
                entry.prior =
                    if exists || job.interrupted { Prior::Unknown } else { Prior::Absent };
                entry.edited &= job.problem.is_some();
                entry.renewal = job.renewal;
                // A node that comes late must still be linked to.
                if let Wish::Present(Unit::Node(device)) = &entry.wish
                    && exists
                    && was_absent
                {
                    let root = device.root.clone();
                    if self.entries.get(&root).is_some_and(|entry| entry.prior == Prior::Unknown) {
                        self.enqueue(root);
                    }
                }
            }
            None if !exists && job.problem.is_none() => drop(self.foreign.insert(root)),
            None => {}
        }
    }
}
