//! Recognises the notifications that the IPE's own UPDATEs cause.
//!
//! A notification names no author and can arrive before the UPDATE's response, so it is matched
//! by content until the response gives its stamp. If an application writes the same content at
//! that moment, one of the two notifications is dropped and the other delivered, and it does not
//! matter which.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde_json::Value;

use super::{Attributes, Error, Found, Path, Session, Stamp, same};

/// How long after a write its notification is still expected.
const PATIENCE: Duration = Duration::from_secs(30);

struct Expected {
    id: u64,
    attributes: Attributes,
    stamp: Option<Stamp>,
    since: Instant,
}

#[derive(Default)]
struct State {
    expected: HashMap<Path, Vec<Expected>>,
    writes: u64,
}

#[derive(Clone, Default)]
pub struct Echoes(Arc<Mutex<State>>);

impl Echoes {
    /// Updates a resource that the IPE subscribes to.
    pub async fn update(
        &self,
        session: &Session,
        path: &Path,
        key: &str,
        attributes: &Attributes,
    ) -> Result<Found, Error> {
        let id = {
            let mut state = self.0.lock();
            state.writes += 1;
            let id = state.writes;
            if id.is_multiple_of(1024) {
                state.expected.retain(|_, all| {
                    all.retain(|expected| expected.since.elapsed() < PATIENCE);
                    !all.is_empty()
                });
            }
            let expected =
                Expected { id, attributes: attributes.clone(), stamp: None, since: Instant::now() };
            state.expected.entry(path.clone()).or_default().push(expected);
            id
        };
        let result = session.update(path, key, attributes).await;
        if let Some(all) = self.0.lock().expected.get_mut(path)
            && let Some(i) = all.iter().position(|expected| expected.id == id)
        {
            match &result {
                Ok(found) => all[i].stamp = found.get("lt").map(|_| found.stamp("lt")),
                Err(Error::Refused { .. }) => drop(all.remove(i)),
                Err(Error::Unavailable(_)) => {}
            }
        }
        result
    }

    /// Whether a change is one of ours. Each write explains one change.
    pub fn take(&self, path: &Path, change: &Found) -> bool {
        let mut state = self.0.lock();
        let Some(all) = state.expected.get_mut(path) else { return false };
        let stamp = change.stamp("lt");
        let matches = |expected: &Expected| {
            // The CSE may shorten an expiration time.
            let mut written = expected.attributes.iter().filter(|(name, _)| *name != "et");
            expected.since.elapsed() < PATIENCE
                && expected.stamp.is_none_or(|own| {
                    own.micros == stamp.micros && (stamp.tag == 0 || own.tag == stamp.tag)
                })
                && written.all(|(name, value)| {
                    same(value, change.attributes.get(name).unwrap_or(&Value::Null))
                })
        };
        let found = all.iter().position(matches).map(|i| all.remove(i));
        if all.is_empty() {
            state.expected.remove(path);
        }
        found.is_some()
    }
}
