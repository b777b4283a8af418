//! A seeded model test against a fake CSE: whatever is edited and whatever goes wrong, the tree
//! ends as `ipe plan` says.

use std::collections::BTreeMap;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::support::*;

crate::for_each_mapping!(the_tree_always_converges_to_the_plan);

fn random_device(random: &mut StdRng) -> Value {
    let count = random.random_range(2..4);
    let choices = [
        json!({"class": "Washer", "properties": {"Capacity": count}}),
        json!({"class": "Washer", "services": [{"class": "Drying", "operations": ["Toggle"]}]}),
        json!({"class": "Dryer"}),
        json!({"class": "PressureMonitor", "subDevices": [{"class": "Cuff", "count": count}]}),
        json!({"class": "CoffeeMaker", "services": [{"class": "LiquidRemaining", "count": count}]}),
    ];
    choices.choose(random).unwrap().clone()
}

fn the_tree_always_converges_to_the_plan(mapping: &'static str) {
    let seed = std::env::var("SEED").map_or(mapping.len() as u64, |seed| seed.parse().unwrap());
    let (mut random, fake) = (StdRng::seed_from_u64(seed), FakeCse::start(Quirks::Standard));
    let mut w = World::with(&fake.cse);
    let tap = w.tap_cse();
    let (mut devices, mut descriptors) = (BTreeMap::new(), false);
    for round in 0..6 {
        let mut dice = StdRng::seed_from_u64(random.random());
        let faults = [Fault::LoseResponse, Fault::HalfBody, Fault::Html, Fault::ServerError];
        tap.set(move |_| {
            if dice.random_bool(0.1) { *faults.choose(&mut dice).unwrap() } else { Fault::None }
        });
        for _ in 0..8 {
            let name = format!("d{}", random.random_range(0..6));
            match random.random_range(0..12) {
                0..5 => drop(devices.insert(
                    name.clone(),
                    merged(random_device(&mut random), json!({"name": name})),
                )),
                5 | 6 => drop(devices.remove(&name)),
                7 => descriptors = !descriptors,
                8 => w.ontology(&LAB.replace(
                    ":Control, :Monitor",
                    if random.random() { ":Control" } else { ":Control, :Monitor" },
                )),
                9 => fake
                    .paths()
                    .choose(&mut random)
                    .into_iter()
                    .for_each(|path| fake.store.lock().unwrap().remove(path)),
                10 => w.start(),
                _ => fake.store.lock().unwrap().wipe(),
            }
            w.proxy(json!({"mapping": mapping, "network": null, "auditInterval": "300ms", "semanticDescriptors": descriptors, "devices": devices.values().collect::<Vec<_>>()}));
            // Lets the next blow land in the middle of the work.
            let requests = tap.server.requests().len() + random.random_range(0..12);
            wait_until("some requests", || tap.server.requests().len() >= requests);
        }
        tap.heal();
        let planned = w.planned();
        wait_for(&format!("the plan, with seed {seed} in round {round}"), || {
            let live: Vec<_> =
                fake.paths().into_iter().filter(|path| path.starts_with(&w.path(""))).collect();
            let differences: Vec<_> = live
                .iter()
                .chain(&planned)
                .filter(|path| live.contains(path) != planned.contains(path))
                .cloned()
                .collect();
            if differences.is_empty() { Ok(()) } else { Err(differences) }
        });
    }
    w.audit();
    w.remove_proxy();
    assert_eq!(fake.paths(), [""; 0]);
}
