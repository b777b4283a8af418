//! Modbus TCP: polls bound registers and reports their changes.

mod gateway;
mod registers;

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use serde_json::Value;
use tokio_modbus::{Request, Response};

use super::binding::{self, Binding, Bindings, ModbusBinding, Table};
use super::config::ModbusSpec;
use super::worker::{Conversation, Workers};
use super::{
    Command, Delivery, Event, Events, Message, Network, Presence, Settings, Undelivered, codec,
};
use crate::egress::parse_url;
use crate::layout::Device;
use crate::ontology::{Family, Variable};
use gateway::{Fault, Gateway};
use registers::Block;

pub struct Target {
    server: (String, u16),
    unit: u8,
}

impl Target {
    pub fn parse(address: &str, spec: &ModbusSpec) -> Result<Self, String> {
        let (url, unit) = match address.split_once('/') {
            Some((server, unit)) => (format!("tcp://{server}"), unit),
            None if address.bytes().all(|b| b.is_ascii_digit()) => {
                (spec.url.clone().ok_or("a unit ID alone needs spec.network.modbus.url")?, address)
            }
            None => return Err("write a unit ID, or host:port/unit".into()),
        };
        let url = parse_url(&url, &["tcp"]).map_err(|problem| problem.message)?;
        let server = (url.host_str().unwrap_or_default().to_owned(), url.port().unwrap_or(502));
        Ok(Self { server, unit: unit.parse().map_err(|_| "a unit ID is a number from 0 to 255")? })
    }
}

pub struct Modbus {
    spec: ModbusSpec,
    settings: Settings,
    events: Events,
    gateways: HashMap<(String, u16), Weak<Gateway>>,
    workers: Workers,
}

impl Modbus {
    pub fn start(spec: &ModbusSpec, settings: &Settings, events: Events) -> Self {
        events.send_now(Event::Link(Ok(())));
        events.send_now(Event::Settled(None));
        Self {
            spec: spec.clone(),
            settings: settings.clone(),
            events,
            gateways: HashMap::new(),
            workers: Workers::default(),
        }
    }
}

impl Network for Modbus {
    fn attach(&mut self, device: &Arc<Device>) {
        let Ok(Target { server, unit }) = Target::parse(&device.address, &self.spec) else {
            return;
        };
        let gateway = self.gateways.get(&server).and_then(Weak::upgrade).unwrap_or_else(|| {
            Arc::new(Gateway::new(
                server.0.clone(),
                server.1,
                self.settings.allowlist.clone(),
                self.spec.timeout.0,
            ))
        });
        self.gateways.insert(server, Arc::downgrade(&gateway));
        let bindings = self.settings.bindings.clone();
        let mut points = Vec::new();
        for (service, entry) in device.services.iter().enumerate() {
            for variable in entry.class.outputs() {
                let Some(binding) = bindings.find(device, service, &variable.name) else {
                    continue;
                };
                match place(binding, device, service) {
                    Ok(registers) => points.push(Point {
                        service,
                        variable: variable.clone(),
                        binding: binding.clone(),
                        registers,
                        reported: None,
                    }),
                    Err(why) => {
                        self.events.send_now(Event::of(device, service, Message::Malformed(why)))
                    }
                }
            }
        }
        let spans: Vec<_> = points
            .iter()
            .map(|Point { registers, .. }| (registers.table, registers.address, registers.count()))
            .collect();
        let blocks = registers::blocks(&spans, self.spec.max_gap);
        let conversation = Unit {
            device: device.clone(),
            gateway,
            id: unit,
            slow: false,
            bindings,
            points,
            blocks,
            events: self.events.clone(),
        };
        self.workers.spawn(device, self.spec.poll_interval.0, self.events.clone(), conversation);
    }

    fn detach(&mut self, device: &Device) {
        self.workers.remove(device);
    }

    fn send(&mut self, device: &Device, service: usize, command: Command) -> Delivery {
        self.workers.send(device, service, command)
    }
}

/// A binding's registers for one instance of its service.
fn place(binding: &Binding, device: &Device, service: usize) -> Result<ModbusBinding, String> {
    let registers = binding.modbus.clone().ok_or("it has no Modbus binding")?;
    let address = usize::from(registers.address)
        + usize::from(registers.stride) * (binding::index(device, service) - 1);
    if address + usize::from(registers.count()) > 65536 {
        return Err(format!("{}: the stride takes it past address 65535", binding.member()));
    }
    Ok(ModbusBinding { address: address as u16, ..registers })
}

struct Point {
    service: usize,
    variable: Arc<Variable>,
    binding: Arc<Binding>,
    registers: ModbusBinding,
    /// The last thing said about it, which is not said again.
    reported: Option<Result<Value, String>>,
}

impl Point {
    fn value(&self, words: &[u16]) -> Result<Value, String> {
        let value = self.binding.decode(self.registers.decode(words)?, &self.variable.ty)?;
        let is_flag = self.variable.ty.scalar().is_some_and(|ty| ty.family == Family::Boolean);
        Ok(if is_flag && value.is_number() { (value != 0).into() } else { value })
    }

    fn news(&mut self, reading: Result<Value, String>) -> Option<Message> {
        let small = |old: &Value, new: &Value| {
            let change = codec::decimal(new)?.checked_sub(codec::decimal(old)?)?.abs();
            Some(change < codec::decimal(&self.registers.deadband?.into())?)
        };
        match (&self.reported, &reading) {
            (Some(old), new) if old == new => return None,
            (Some(Ok(old)), Ok(new)) if small(old, new) == Some(true) => return None,
            _ => self.reported = Some(reading.clone()),
        }
        let point = self.variable.name.clone();
        Some(reading.map_or_else(
            |why| Message::Malformed(format!("{point}: {why}")),
            |value| Message::Value { point: point.clone(), value, repeat: true },
        ))
    }
}

struct Unit {
    device: Arc<Device>,
    gateway: Arc<Gateway>,
    id: u8,
    slow: bool,
    bindings: Bindings,
    points: Vec<Point>,
    blocks: Vec<Block>,
    events: Events,
}

impl Unit {
    fn request(&self, service: usize, command: &Command) -> Result<Request<'static>, String> {
        let binding =
            self.bindings.find(&self.device, service, command.name()).ok_or("it has no binding")?;
        let registers = place(binding, &self.device, service)?;
        let value = match (command, registers.write) {
            (Command::Set { value, .. }, _) => binding.encode(value)?,
            (_, Some(constant)) => constant.into(),
            (Command::Invoke { input, .. }, None) => {
                binding.encode(input.values().next().ok_or("the invocation has no input")?)?
            }
        };
        Ok(match (registers.table, &registers.encode(&value)?[..]) {
            (Table::Coil, [bit]) => Request::WriteSingleCoil(registers.address, *bit != 0),
            (_, [word]) => Request::WriteSingleRegister(registers.address, *word),
            (_, words) => Request::WriteMultipleRegisters(registers.address, words.to_vec().into()),
        })
    }
}

impl Conversation for Unit {
    async fn poll(&mut self) -> Option<Presence> {
        for Block { table, start, count, spans } in &self.blocks {
            let request = match table {
                Table::Coil => Request::ReadCoils(*start, *count),
                Table::DiscreteInput => Request::ReadDiscreteInputs(*start, *count),
                Table::HoldingRegister => Request::ReadHoldingRegisters(*start, *count),
                Table::InputRegister => Request::ReadInputRegisters(*start, *count),
            };
            let words = match self.gateway.call(self.id, request, &mut self.slow).await {
                Ok(Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits)) => {
                    Ok(bits.into_iter().map(u16::from).collect())
                }
                Ok(Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words)) => {
                    Ok(words)
                }
                Ok(_) => Ok(Vec::new()),
                Err(Fault::Refused(code)) => Err(format!(
                    "the device refuses to read {table:?} {start} to {}: {code}",
                    start + (count - 1)
                )),
                Err(Fault::Silent(presence, why)) => {
                    tracing::debug!(device = %self.device.name, why, "poll failed");
                    self.points.iter_mut().for_each(|point| point.reported = None);
                    return Some(presence);
                }
            };
            for &i in spans {
                let point = &mut self.points[i];
                let from = usize::from(point.registers.address - start);
                let own = |words: &Vec<u16>| {
                    point.value(
                        words
                            .get(from..from + usize::from(point.registers.count()))
                            .ok_or("the answer is too short")?,
                    )
                };
                let reading = words.as_ref().map_err(String::clone).and_then(own);
                if let Some(message) = point.news(reading) {
                    self.events.send(Event::of(&self.device, point.service, message)).await;
                }
            }
        }
        (!self.blocks.is_empty()).then_some(Presence::Online)
    }

    async fn command(
        &mut self,
        service: usize,
        command: Command,
    ) -> (Result<(), Undelivered>, Option<Presence>) {
        // The CSE now holds the command's value, so the device's must be told even if unchanged.
        self.points
            .iter_mut()
            .filter(|point| point.service == service && point.variable.name == *command.name())
            .for_each(|point| point.reported = None);
        let request = match self.request(service, &command) {
            Ok(request) => request,
            Err(why) => return (Err(Undelivered::Permanent(why)), None),
        };
        match self.gateway.call(self.id, request, &mut self.slow).await {
            Ok(_) => (Ok(()), Some(Presence::Online)),
            Err(Fault::Refused(code @ tokio_modbus::ExceptionCode::ServerDeviceBusy)) => {
                (Err(Undelivered::Temporary(code.to_string())), Some(Presence::Online))
            }
            Err(Fault::Refused(code)) => (
                Err(Undelivered::Permanent(format!("the device refuses it: {code}"))),
                Some(Presence::Online),
            ),
            Err(Fault::Silent(presence, why)) => (Err(Undelivered::Temporary(why)), Some(presence)),
        }
    }
}
