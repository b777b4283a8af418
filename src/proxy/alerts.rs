//! Counts every incident, and passes on few enough that no device can flood a log or the Events.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::metrics::METRICS;
use crate::onem2m::Path;
use crate::problem::{Problem, Reason};

const WINDOW: Duration = Duration::from_secs(60);
/// For each reason in one window; each subject is told of once.
const SUBJECTS: usize = 5;

#[derive(Default)]
pub struct Alerts {
    /// By reason: when its window began, who was named in it, and how many went untold.
    windows: HashMap<Reason, (Option<Instant>, Vec<String>, u64)>,
    /// With the root of the device concerned.
    pub pending: Vec<(Option<Path>, Problem)>,
}

fn label(reason: Reason) -> &'static str {
    match reason {
        Reason::MalformedPayload => "malformed",
        Reason::InvalidValue => "invalid",
        Reason::DeliveryFailed => "undelivered",
        Reason::OperationFailed => "failed",
        Reason::OperationTimedOut => "timeout",
        Reason::OperationMissed => "missed",
        Reason::QueueOverflow | Reason::DiscoveryLimit => "overflow",
        _ => "refused",
    }
}

impl Alerts {
    /// `message` must hold no device value, since it reaches Kubernetes.
    pub fn raise(&mut self, device: Option<&Path>, reason: Reason, subject: &str, message: &str) {
        METRICS.drops.count(label(reason));
        let (start, named, untold) = self.windows.entry(reason).or_default();
        if start.is_none_or(|start| start.elapsed() > WINDOW) {
            *start = Some(Instant::now());
            named.clear();
        }
        if named.len() == SUBJECTS || named.iter().any(|other| other == subject) {
            *untold += 1;
            return;
        }
        named.push(subject.into());
        let more = match std::mem::take(untold) {
            0 => String::new(),
            count => format!(" ({count} more of this kind were only counted)"),
        };
        let problem = reason.with(format!("{subject}: {message}{more}"));
        tracing::warn!(%reason, "{problem}");
        self.pending.push((device.cloned(), problem));
    }
}
