//! The inventory: declared and discovered devices, each accepted or refused on its own. No I/O.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

use crate::layout::inventory::{DeviceSpec, ServiceSpec};
use crate::layout::{Address, Device, Layout, Unit};
use crate::names;
use crate::network::config::Driver;
use crate::network::{Presence, Sighting};
use crate::onem2m::Path;
use crate::problem::{Problem, Reason};
use crate::sync::{Outcome, Wish};
use crate::text::{Name, quote};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Origin {
    /// The IPE's own network services.
    Services,
    Inline(usize),
    Object(Name),
    Network(Address),
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Services => f.write_str("spec"),
            Self::Inline(i) => write!(f, "spec.devices[{i}]"),
            Self::Object(name) => write!(f, "InterworkedDevice {name}"),
            Self::Network(address) => write!(f, "the discovered device {}", quote(address)),
        }
    }
}

#[derive(Clone, PartialEq)]
pub struct Declared {
    pub origin: Origin,
    pub spec: Result<Arc<DeviceSpec>, Problem>,
}

#[derive(Clone, Default, PartialEq)]
pub struct Inventory {
    /// In order of precedence.
    pub devices: Arc<[Declared]>,
    pub services: Vec<ServiceSpec>,
    pub driver: Option<Driver>,
    pub max_discovered: usize,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Absence {
    #[default]
    No,
    /// Offline before its resources were made.
    Dormant,
    /// Offline for longer than the grace period.
    Expired,
}

pub struct Member {
    pub origin: Origin,
    pub spec: Arc<DeviceSpec>,
    /// The device, then its abstract devices.
    pub devices: Vec<Arc<Device>>,
    /// `None` until a unit has been synced.
    pub units: Vec<(Path, Unit, Option<Outcome>)>,
    pub presence: Option<Presence>,
    pub absence: Absence,
    /// Whether it was built for an earlier layout, under which its description was last valid.
    outdated: bool,
}

impl Member {
    pub fn wishes(&self) -> impl Iterator<Item = (Path, Wish)> {
        self.units.iter().map(|(root, unit, _)| {
            let wish = match self.absence {
                _ if self.outdated => Wish::Keep,
                Absence::No => Wish::Present(unit.clone()),
                Absence::Dormant => Wish::Dormant(unit.clone()),
                Absence::Expired => Wish::Gone,
            };
            (root.clone(), wish)
        })
    }
}

/// What the engine and the bridge must be told.
#[derive(Default)]
pub struct Changes {
    /// A later wish for a root overrides an earlier one.
    pub wishes: Vec<(Path, Wish)>,
    pub detach: Vec<Arc<Device>>,
    pub attach: Vec<Arc<Device>>,
}

pub struct Refusal {
    pub spec: Option<Arc<DeviceSpec>>,
    pub problem: Problem,
    /// Resources that may exist from when it was valid, and that stay.
    held: Vec<Path>,
}

impl Refusal {
    pub fn describe(&self, origin: &Origin) -> Problem {
        let name = self
            .spec
            .as_ref()
            .filter(|_| matches!(origin, Origin::Inline(_)))
            .map(|spec| format!(" ({})", quote(&spec.name)));
        self.problem.clone().within(format_args!("{origin}{}", name.unwrap_or_default()))
    }
}

#[derive(Default)]
pub struct Roster {
    layout: Option<Arc<Layout>>,
    inventory: Inventory,
    pub members: HashMap<Name, Member>,
    pub refused: BTreeMap<Origin, Refusal>,
    /// To the member's name, from the names of all its devices and from its address.
    names: HashMap<Name, Name>,
    addresses: HashMap<Address, Name>,
    sightings: BTreeMap<Address, Sighting>,
    discovered: usize,
}

impl Roster {
    pub fn member_named(&mut self, device: &str) -> Option<&mut Member> {
        self.members.get_mut(self.names.get(device)?)
    }

    pub fn member_at(&mut self, address: &str) -> Option<&mut Member> {
        self.members.get_mut(self.addresses.get(address)?)
    }

    /// Takes a whole new inventory. A device whose description is the same is not touched.
    pub fn rebuild(&mut self, layout: Arc<Layout>, inventory: Inventory) -> Changes {
        let same_layout =
            self.layout.replace(layout.clone()).is_some_and(|old| old.same_units(&layout));
        let same_services = self.inventory.services == inventory.services;
        if !inventory.driver.as_ref().is_some_and(Driver::discovers) {
            self.sightings.clear();
        }
        self.inventory = inventory;
        let mut before = std::mem::take(&mut self.members);
        before.values_mut().for_each(|member| member.outdated |= !same_layout);
        (self.names, self.addresses, self.discovered) = Default::default();
        let released =
            std::mem::take(&mut self.refused).into_values().flat_map(|refusal| refusal.held);
        let mut changes = Changes {
            wishes: released.map(|root| (root, Wish::Gone)).collect(),
            ..Changes::default()
        };

        self.admit_services(&layout, same_services, &mut before, &mut changes);
        // Of two that claim a name or an address, the one that already has it keeps it.
        let declared = self.inventory.devices.clone();
        let (incumbents, others): (Vec<_>, Vec<_>) = declared.iter().partition(|entry| {
            entry.spec.as_ref().is_ok_and(|spec| {
                before.get(&*spec.name).is_some_and(|old| {
                    old.spec == *spec && !matches!(old.origin, Origin::Network(_))
                })
            })
        });
        for Declared { origin, spec } in incumbents.into_iter().chain(others) {
            self.admit(&layout, origin.clone(), spec.clone(), &mut before, &mut changes);
        }
        let known: HashSet<_> = before.values().map(|member| member.origin.clone()).collect();
        let mut sighted: Vec<_> = self.sightings.keys().cloned().collect();
        sighted.sort_by_key(|address| !known.contains(&Origin::Network(address.clone())));
        for address in sighted {
            self.admit_sighting(&layout, &address, &mut before, &mut changes);
        }
        self.dismiss(before, &mut changes);
        changes
    }

    /// Takes one announcement. `Err` when there is no room even to remember it.
    pub fn announce(
        &mut self,
        address: Address,
        sighting: Option<Sighting>,
    ) -> Result<Changes, Problem> {
        let (mut changes, mut before) = (Changes::default(), HashMap::new());
        let Some(layout) = self.layout.clone() else { return Ok(changes) };
        match sighting {
            Some(_)
                if !self.sightings.contains_key(&address)
                    && self.sightings.len() >= 2 * self.inventory.max_discovered + 100 =>
            {
                return Err(self.full());
            }
            Some(sighting) => drop(self.sightings.insert(address.clone(), sighting)),
            None => drop(self.sightings.remove(&address)),
        }
        let origin = Origin::Network(address.clone());
        changes.wishes.extend(
            self.refused
                .remove(&origin)
                .into_iter()
                .flat_map(|refusal| refusal.held)
                .map(|root| (root, Wish::Gone)),
        );
        if self.member_at(&address).is_some_and(|member| member.origin == origin)
            && let Some((name, member)) =
                self.addresses.remove(&address).and_then(|name| self.members.remove_entry(&name))
        {
            member.devices.iter().for_each(|device| drop(self.names.remove(&device.name)));
            self.discovered -= 1;
            before.insert(name, member);
        }
        self.admit_sighting(&layout, &address, &mut before, &mut changes);
        let freed = !before.is_empty();
        self.dismiss(before, &mut changes);
        let waiting = self
            .refused
            .iter()
            .filter(|_| freed)
            .find(|(_, refusal)| refusal.problem.reason == Reason::DiscoveryLimit);
        if let Some((Origin::Network(next), _)) =
            waiting.map(|(origin, refusal)| (origin.clone(), refusal))
        {
            self.refused.remove(&Origin::Network(next.clone()));
            self.admit_sighting(&layout, &next, &mut HashMap::new(), &mut changes);
        }
        Ok(changes)
    }

    /// The announced addresses that a complete list lacks.
    pub fn unlisted(&self, listed: &HashSet<Address>) -> Vec<Address> {
        self.sightings.keys().filter(|address| !listed.contains(*address)).cloned().collect()
    }

    /// Whether every declaration could be read, so that what none names is surely unwanted.
    pub fn is_legible(&self) -> bool {
        self.inventory.devices.iter().all(|entry| entry.spec.is_ok())
            && !self.refused.contains_key(&Origin::Services)
    }

    fn full(&self) -> Problem {
        Reason::DiscoveryLimit.with(format!(
            "{} devices are already discovered; raise spec.maxDiscoveredDevices",
            self.inventory.max_discovered
        ))
    }

    fn admit_services(
        &mut self,
        layout: &Layout,
        unchanged: bool,
        before: &mut HashMap<Name, Member>,
        changes: &mut Changes,
    ) {
        let old: Vec<_> = before
            .extract_if(|_, member| member.origin == Origin::Services)
            .map(|(_, member)| member)
            .collect();
        match layout.network_services(&self.inventory.services) {
            Ok(devices)
                if !unchanged || old.is_empty() || old.iter().any(|member| member.outdated) =>
            {
                before
                    .extend(old.into_iter().map(|member| (Name::from(&*member.spec.name), member)));
                for device in devices {
                    let spec = Arc::new(DeviceSpec {
                        name: device.name.to_string(),
                        keep_when_offline: true,
                        ..DeviceSpec::default()
                    });
                    self.enrol(layout, Origin::Services, spec, vec![device], before, changes);
                }
            }
            outcome => {
                old.into_iter().for_each(|member| self.keep(member, changes));
                if let Err(problem) = outcome {
                    self.refused.insert(
                        Origin::Services,
                        Refusal { spec: None, problem, held: Vec::new() },
                    );
                }
            }
        }
    }

    fn admit_sighting(
        &mut self,
        layout: &Layout,
        address: &Address,
        before: &mut HashMap<Name, Member>,
        changes: &mut Changes,
    ) {
        // A declared device wins over a discovered one.
        let Some(sighting) =
            self.sightings.get(address).filter(|_| !self.addresses.contains_key(address))
        else {
            return;
        };
        let spec = sighting(&layout.model).map(Arc::new);
        if !spec.as_ref().is_ok_and(|spec| {
            self.members
                .get(&*spec.name)
                .is_some_and(|other| !matches!(other.origin, Origin::Network(_)))
        }) {
            self.admit(layout, Origin::Network(address.clone()), spec, before, changes);
        }
    }

    fn conflict(&self, origin: &Origin, spec: &DeviceSpec) -> Result<(), Problem> {
        let duplicate = |field, value: &str, holder: Option<&Name>| {
            let holder = holder
                .and_then(|name| self.members.get(name))
                .map_or("the device itself".into(), |member| member.origin.to_string());
            Err(Reason::DuplicateDevice.with(format!(
                "{field}: {} is a duplicate, already used by {holder}; change one",
                quote(value)
            )))
        };
        let mut own = HashSet::new();
        if let Some(name) = spec
            .names()
            .find(|name| self.names.contains_key(name.as_str()) || !own.insert(name.clone()))
        {
            return duplicate("name", &name, self.names.get(name.as_str()));
        }
        if let Some(holder) =
            self.addresses.get(spec.address()).filter(|_| self.inventory.driver.is_some())
        {
            return duplicate("address", spec.address(), Some(holder));
        }
        if matches!(origin, Origin::Network(_)) && self.discovered >= self.inventory.max_discovered
        {
            Err(self.full())
        } else {
            Ok(())
        }
    }

    fn admit(
        &mut self,
        layout: &Layout,
        origin: Origin,
        spec: Result<Arc<DeviceSpec>, Problem>,
        before: &mut HashMap<Name, Member>,
        changes: &mut Changes,
    ) {
        let discovered = matches!(origin, Origin::Network(_));
        let outcome = spec.clone().and_then(|spec| {
            self.conflict(&origin, &spec)?;
            let is_same = |old: &Member| {
                old.spec == spec
                    && !old.outdated
                    && matches!(old.origin, Origin::Network(_)) == discovered
            };
            let devices = if before.get(&*spec.name).is_some_and(is_same) {
                None
            } else {
                Some(layout.devices(&spec, discovered)?)
            };
            self.inventory
                .driver
                .iter()
                .try_for_each(|driver| driver.check_address(spec.address(), &spec.name))?;
            match devices {
                Some(devices) => self.enrol(layout, origin.clone(), spec, devices, before, changes),
                None => before.remove(&*spec.name).into_iter().for_each(|old| {
                    self.keep(Member { origin: origin.clone(), spec: spec.clone(), ..old }, changes)
                }),
            }
            Ok(())
        });
        let Err(problem) = outcome else { return };

        // The last good version carries on. One that was renamed is still known by its origin.
        let spec = spec.ok();
        let names: Vec<_> = match (&spec, &origin) {
            (Some(spec), _) => spec.names().collect(),
            (None, Origin::Network(address)) => vec![names::to_resource_name(address)],
            (None, _) => Vec::new(),
        };
        let by_name = names.first().and_then(|name| before.get_key_value(name.as_str()));
        let by_origin = || {
            before
                .iter()
                .find(|(_, old)| old.origin == origin && problem.reason != Reason::DuplicateDevice)
        };
        let last_good = by_name
            .or_else(by_origin)
            .filter(|(_, old)| self.conflict(&origin, &old.spec).is_ok())
            .map(|(name, _)| name.clone());
        if let Some(old) = last_good.and_then(|name| before.remove(&name)) {
            self.keep(Member { origin: origin.clone(), ..old }, changes);
        }
        let free = names.iter().filter(|name| {
            names::check_resource_name(name).is_ok() && !self.names.contains_key(name.as_str())
        });
        let held: Vec<_> = free
            .flat_map(|name| [layout.device_root(name), layout.node_path(name)])
            .filter(|root| !layout.is_reserved(root))
            .collect();
        changes.wishes.extend(held.iter().map(|root| (root.clone(), Wish::Keep)));
        self.refused.insert(origin, Refusal { spec, problem, held });
    }

    fn enrol(
        &mut self,
        layout: &Layout,
        origin: Origin,
        spec: Arc<DeviceSpec>,
        devices: Vec<Arc<Device>>,
        before: &HashMap<Name, Member>,
        changes: &mut Changes,
    ) {
        let units = devices
            .iter()
            .flat_map(|device| layout.units(device))
            .map(|(root, unit)| (root, unit, None))
            .collect();
        let old = before.get(&*spec.name).filter(|old| old.spec.address() == spec.address());
        let (presence, absence) = (
            old.and_then(|old| old.presence),
            old.filter(|_| !spec.keep_when_offline).map(|old| old.absence).unwrap_or_default(),
        );
        let member = Member { origin, spec, devices, units, presence, absence, outdated: false };
        changes.wishes.extend(member.wishes());
        changes.attach.extend(member.devices.iter().cloned());
        self.insert(member);
    }

    fn keep(&mut self, member: Member, changes: &mut Changes) {
        if member.outdated {
            changes.wishes.extend(member.wishes());
        }
        self.insert(member);
    }

    fn insert(&mut self, member: Member) {
        let Some(first) = member.devices.first() else { return };
        self.names
            .extend(member.devices.iter().map(|device| (device.name.clone(), first.name.clone())));
        self.addresses.insert(first.address.clone(), first.name.clone());
        self.discovered += usize::from(matches!(member.origin, Origin::Network(_)));
        self.members.insert(first.name.clone(), member);
    }

    /// Withdraws what the former members had and no present one has.
    fn dismiss(&mut self, before: HashMap<Name, Member>, changes: &mut Changes) {
        let mut gone = Vec::new();
        for old in before.into_values() {
            changes.detach.extend(
                old.devices.into_iter().filter(|device| !self.names.contains_key(&device.name)),
            );
            gone.extend(old.units.into_iter().map(|(root, ..)| (root, Wish::Gone)));
        }
        changes.wishes.splice(..0, gone);
        // A refused device's name can be a member's, and then the root is the member's business.
        let Some(layout) = self.layout.clone() else { return };
        let node_prefix = format!("{}.", layout.ae);
        changes.wishes.retain(|(root, wish)| {
            let name = root
                .strip_prefix(&node_prefix)
                .and_then(|rest| rest.strip_suffix(".node"))
                .unwrap_or(root.name());
            let own = self
                .member_named(name)
                .and_then(|member| member.wishes().find(|(own, _)| own == root));
            own.is_none_or(|(_, own)| std::mem::discriminant(&own) == std::mem::discriminant(wish))
        });
    }
}
