//! Syncs or removes the queued units, a few at a time.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use futures::StreamExt;

use super::{Engine, Entry};
use crate::layout::{DISCOVERED, Unit};
use crate::onem2m::{Error, Lane, Path};
use crate::problem::{Problem, Reason};
use crate::sync::apply::{Converged, Mode, Prior};
use crate::sync::orders::{Event, Outcome, Wish};
use crate::sync::teardown;

/// Units between two looks at new orders.
const BATCH: usize = 32;
/// Unanswered requests after which a batch gives up on the CSE.
const PATIENCE: usize = 4;

impl Engine {
    pub(super) async fn batch(&mut self) -> Result<(), Problem> {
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
            Some(Entry { wish: Wish::Gone, .. })
                if job.problem.is_some() || self.settings.read_only() => {}
            Some(Entry { wish: Wish::Gone, .. }) => {
                self.entries.remove(&root);
                self.applier.ids.lock().remove(&root);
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
