//! The connection that the devices behind one Modbus TCP server share.

use std::time::Duration;

use tokio::net::TcpStream;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};
use tokio_modbus::client::{Client, Context};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{ExceptionCode, Request, Response, Slave};

use crate::egress::Allowlist;
use crate::network::Presence;

pub enum Fault {
    Silent(Presence, String),
    /// The device answered, with an exception.
    Refused(ExceptionCode),
}

pub struct Gateway {
    host: String,
    port: u16,
    allowlist: Allowlist,
    timeout: Duration,
    shared: Mutex<Option<Context>>,
    /// A connection answers one request at a time, so a device that was slow or silent is asked
    /// on a second one until it recovers.
    aside: Mutex<Option<Context>>,
}

impl Gateway {
    pub fn new(host: String, port: u16, allowlist: Allowlist, timeout: Duration) -> Self {
        Self { host, port, allowlist, timeout, shared: Mutex::default(), aside: Mutex::default() }
    }

    /// `slow` is the device's record, which this keeps.
    pub async fn call(
        &self,
        unit: u8,
        request: Request<'static>,
        slow: &mut bool,
    ) -> Result<Response, Fault> {
        let mut slot = if *slow { self.aside.lock().await } else { self.shared.lock().await };
        let mut connection = match self.take(&mut slot).await {
            // Some gateways take only one connection.
            Err(_) if *slow => {
                slot = self.shared.lock().await;
                self.take(&mut slot).await?
            }
            connection => connection?,
        };
        connection.set_slave(Slave(unit));
        let started = Instant::now();
        let answer = timeout(self.timeout, connection.call(request)).await;
        let was_slow = std::mem::replace(slow, started.elapsed() > self.timeout / 4);
        // After a failure the connection is dropped, since a late answer would be taken for the next.
        let answer = match answer {
            Err(_) => {
                return Err(Fault::Silent(
                    Presence::Offline,
                    "the device did not answer in time".into(),
                ));
            }
            Ok(Err(error)) => {
                // A gateway that closes a second connection would otherwise shut the device out.
                *slow = false;
                let why = if let tokio_modbus::Error::Transport(error) = error {
                    error.to_string()
                } else {
                    "the answer does not match the request".into()
                };
                return Err(Fault::Silent(Presence::Unreachable, why));
            }
            Ok(Ok(answer)) => answer,
        };
        if *slow || !was_slow {
            *slot = Some(connection);
        }
        answer.map_err(|code| match code {
            ExceptionCode::GatewayPathUnavailable | ExceptionCode::GatewayTargetDevice => {
                Fault::Silent(Presence::Offline, "the gateway cannot reach the device".into())
            }
            code => Fault::Refused(code),
        })
    }

    /// Taken out of its slot, so that a request that is cancelled half-way leaves no connection.
    async fn take(&self, slot: &mut Option<Context>) -> Result<Context, Fault> {
        if let Some(connection) = slot.take() {
            return Ok(connection);
        }
        let connect = async {
            let addresses = self
                .allowlist
                .resolve(&self.host, self.port)
                .await
                .map_err(|problem| problem.message)?;
            let stream =
                TcpStream::connect(&addresses[..]).await.map_err(|error| error.to_string())?;
            stream.set_nodelay(true).map_err(|error| error.to_string())?;
            Ok(tokio_modbus::client::tcp::attach(stream))
        };
        let connected =
            timeout(self.timeout, connect).await.unwrap_or(Err("no answer in time".to_owned()));
        connected.map_err(|why| {
            Fault::Silent(Presence::Unreachable, format!("{}:{}: {why}", self.host, self.port))
        })
    }
}
