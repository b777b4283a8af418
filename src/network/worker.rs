//! A task for each device, for protocols in which the IPE asks and the device answers. A slow
//! device then holds up only itself.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::{Command, Delivery, Event, Events, Presence, Undelivered, refuse};
use crate::layout::Device;
use crate::onem2m::Path;
use crate::timing::{Backoff, until};

/// Commands that wait for one device.
const QUEUE: usize = 1024;

pub trait Conversation: Send + 'static {
    /// Reads the device once. `None` when there is nothing to read.
    fn poll(&mut self) -> impl Future<Output = Option<Presence>> + Send;

    fn command(
        &mut self,
        service: usize,
        command: Command,
    ) -> impl Future<Output = (Result<(), Undelivered>, Option<Presence>)> + Send;
}

type Job = (usize, Command, oneshot::Sender<Result<(), Undelivered>>);

#[derive(Default)]
pub struct Workers(HashMap<Path, (mpsc::Sender<Job>, AbortOnDropHandle<()>)>);

impl Workers {
    pub fn spawn(
        &mut self,
        device: &Arc<Device>,
        interval: Duration,
        events: Events,
        mut conversation: impl Conversation,
    ) {
        let (sender, mut jobs) = mpsc::channel::<Job>(QUEUE);
        let address = device.address.clone();
        let task = tokio::spawn(async move {
            // Spread over the first second, so that a fleet does not poll in step.
            let mut next_poll =
                Some(Instant::now() + interval.min(Duration::from_secs(1)).mul_f64(rand::random()));
            let (mut backoff, mut known) = (Backoff::up_to(30), None);
            loop {
                let presence = tokio::select! {
                    Some((service, command, reply)) = jobs.recv() => {
                        // The sender has given up on it, and may have reported it as lost.
                        if reply.is_closed() {
                            continue;
                        }
                        let (outcome, presence) = conversation.command(service, command).await;
                        let _ = reply.send(outcome);
                        presence
                    }
                    () = until(next_poll) => {
                        let started = Instant::now();
                        let presence = conversation.poll().await;
                        next_poll = presence.map(|presence| match presence {
                            Presence::Online => {
                                backoff.reset();
                                started + interval
                            }
                            _ => Instant::now() + backoff.next().max(interval),
                        });
                        presence
                    }
                };
                if let Some(presence) =
                    presence.filter(|&presence| known.replace(presence) != Some(presence))
                {
                    // A device that is never polled could not be seen to return.
                    let presence = if presence == Presence::Offline && next_poll.is_none() {
                        Presence::Unreachable
                    } else {
                        presence
                    };
                    events.send(Event::Presence(address.clone(), presence)).await;
                }
            }
        });
        self.0.insert(device.root.clone(), (sender, AbortOnDropHandle::new(task)));
    }

    pub fn remove(&mut self, device: &Device) {
        self.0.remove(&device.root);
    }

    pub fn send(&self, device: &Device, service: usize, command: Command) -> Delivery {
        let Some((worker, _)) = self.0.get(&device.root) else {
            return refuse(Undelivered::Permanent("this network cannot reach it".into()));
        };
        let (reply, outcome) = oneshot::channel();
        if worker.try_send((service, command, reply)).is_err() {
            return refuse(Undelivered::Temporary(format!(
                "{QUEUE} commands already wait for the device"
            )));
        }
        outcome
            .map(|outcome| {
                outcome.unwrap_or(Err(Undelivered::Temporary("the device was reconfigured".into())))
            })
            .boxed()
    }
}
