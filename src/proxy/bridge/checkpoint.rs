//! Records how far each subscribed resource has been dealt with, so that the next process can tell
//! what was written while no IPE listened.
//!
//! The record is the labels of our own subscription, which no application can read or change:
//! `ipe-seen:<microseconds>.<stateTag>`, and `ipe-value:<digest>` for each delivered input. It is
//! written once commands pause, never on a command's own way.

use std::collections::HashSet;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::Instant;

use super::Bridge;
use super::state::{Carries, Slot, Watch};
use crate::layout::SUBSCRIPTION;
use crate::onem2m::{Found, Lane, Path, Stamp, Ty, attributes};
use crate::text::digest;

const QUIET: Duration = Duration::from_secs(2);
const LONGEST: Duration = Duration::from_secs(30);
const SEEN: &str = "ipe-seen:";
const VALUE: &str = "ipe-value:";

#[derive(Default)]
pub struct Checkpoints {
    /// Device and resource.
    due: HashSet<(Path, Path)>,
    /// When the first and the last of them were marked.
    marked: Option<(Instant, Instant)>,
}

impl Checkpoints {
    pub fn mark(&mut self, root: &Path, resource: &Path) {
        let now = Instant::now();
        self.due.insert((root.clone(), resource.clone()));
        self.marked = Some((self.marked.map_or(now, |(first, _)| first), now));
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.marked.map(|(first, last)| (first + LONGEST).min(last + QUIET))
    }
}

pub fn value_label(name: &str, value: &Value) -> String {
    // 3 and 3.0 are one value.
    fn plain(value: &Value) -> Value {
        match value {
            Value::Number(number) => number
                .as_f64()
                .filter(|real| real.fract() == 0.0 && real.abs() < 9e15)
                .map_or(value.clone(), |real| json!(real as i64)),
            Value::Array(items) => items.iter().map(plain).collect(),
            Value::Object(members) => {
                members.iter().map(|(name, value)| (name.clone(), plain(value))).collect()
            }
            _ => value.clone(),
        }
    }
    format!("{VALUE}{}", digest(format!("{name}={}", plain(value)), 12))
}

pub fn recorded(subscription: &Found) -> Vec<String> {
    subscription
        .texts("lbl")
        .filter(|label| label.starts_with(SEEN) || label.starts_with(VALUE))
        .map(String::from)
        .collect()
}

pub fn seen(labels: &[String]) -> Option<Stamp> {
    let (micros, tag) =
        labels.iter().find_map(|label| label.strip_prefix(SEEN))?.split_once('.')?;
    Some(Stamp { micros: micros.parse().ok()?, tag: tag.parse().ok()? })
}

/// The labels that should replace the recorded ones. `None` when they are right, or while a
/// command is undelivered, which the next process must then find as new.
pub fn update(slot: &Slot, watch: &Watch) -> Option<Vec<String>> {
    let (history, class) = (watch.history.as_ref()?, &slot.device.services[watch.service].class);
    let mut points = class.attributes.iter().zip(&slot.services[watch.service].points);
    let mut labels = Vec::new();
    match watch.carries {
        Carries::Nothing => return None,
        Carries::Values(n) if points.nth(n)?.1.command.is_some() => return None,
        Carries::Attributes => {
            for (attribute, point) in points.filter(|(attribute, _)| attribute.input) {
                if point.command.is_some() {
                    return None;
                }
                labels.extend(
                    point.stored.as_ref().map(|value| value_label(&attribute.variable.name, value)),
                );
            }
        }
        _ => {}
    }
    // Reports move the time of a service that has outputs, so there it would say nothing.
    if history.handled > history.created
        && !(watch.carries == Carries::Attributes && class.has_outputs())
    {
        labels.push(format!("{SEEN}{}.{}", history.handled.micros, history.handled.tag));
    }
    (labels != history.recorded).then_some(labels)
}

impl Bridge {
    pub(super) fn write_checkpoints(&mut self, lane: Lane) {
        for (root, path) in std::mem::take(&mut self.checkpoints).due {
            let labels = self.slots.get(&root).and_then(|slot| {
                update(slot, slot.watches.iter().find(|watch| watch.path == path)?)
            });
            let Some(labels) = labels else { continue };
            let (session, subscription) = (self.session(lane), path.join(SUBSCRIPTION));
            let body = attributes(json!({"lbl": (!labels.is_empty()).then_some(&labels)}));
            self.spawn(
                async move { session.update(&subscription, Ty::Subscription.key(), &body).await },
                move |bridge, result| match result {
                    Ok(_) => bridge
                        .slots
                        .get_mut(&root)
                        .and_then(|slot| slot.history(&path))
                        .into_iter()
                        .for_each(|history| history.recorded = labels.clone()),
                    Err(error) if error.is_transient() => bridge.checkpoints.mark(&root, &path),
                    Err(error) => tracing::debug!(%path, ?error, "checkpoint refused"),
                },
            );
        }
    }
}
