//! tinyIoT's and mobius4's quirks, against a fake CSE that enforces them. Neither real CSE is run.

use crate::support::*;

crate::for_each_mapping!(tiny_iot, mobius4);

fn world(quirks: Quirks, flavor: &str) -> (FakeCse, World) {
    let fake = FakeCse::start(quirks);
    let w = World::with(&fake.cse);
    w.apply(CSE, "cse", json!({"url": fake.cse.url, "name": "cse-in", "flavor": flavor}));
    (fake, w)
}

fn tiny_iot(mapping: &'static str) {
    works_within_the_quirks(Quirks::TinyIot, "tinyIoT", mapping);
}

fn mobius4(mapping: &'static str) {
    works_within_the_quirks(Quirks::Mobius4, "mobius4", mapping);
}

fn works_within_the_quirks(quirks: Quirks, flavor: &str, mapping: &'static str) {
    let (fake, mut w) = world(quirks, flavor);
    // More devices than one discovery returns.
    let fleet = |skip| {
        (0..210)
            .skip(skip)
            .map(|i| json!({"name": format!("d{i:03}"), "class": "Dryer"}))
            .chain([washer("w1")])
            .collect::<Value>()
    };
    let spec = |skip| json!({"mapping": mapping, "auditInterval": "1s", "devices": fleet(skip)});
    w.run(spec(0));
    assert_eq!(
        fake.paths().into_iter().filter(|path| path.starts_with(&w.path(""))).collect::<Vec<_>>(),
        w.planned()
    );

    // These CSEs count whole seconds, so all of this may carry one timestamp.
    let app = w.app(mapping);
    app.set("w1/Control", "Power", true);
    app.set("w1/Control", "Speed", 3);
    app.set("w1/Control", "Speed", 4);
    w.broker.nth(3, "/set");
    w.broker.publish("p/w1/Control/Speed", 5);
    w.broker.publish("p/w1/Monitor/Note", "Wäsche");
    w.broker.publish("p/w1/Control/Toggle/event", "{}");
    wait_eq(|| app.get("w1/Control", "Speed").as_f64(), Some(5.0));
    app.expect("w1/Monitor", "Note", "Wäsche");
    w.broker.publish("p/w1/Monitor/Note", "x".repeat(5000));
    for _ in 0..2 {
        app.invoke("w1/Control", "Dose", json!({"Amount": 2}));
    }
    assert_eq!(w.broker.nth_json(2, "Dose/invoke")["input"], json!({"Amount": 2}));

    w.stop();
    w.proxy(spec(1));
    w.start();
    w.ready();
    assert!(!w.cse.exists(&w.path("d000")));
    // Past any cap.
    w.cse.delete(&w.path("d209/Drying"));
    wait_until("the repair", || w.cse.exists(&w.path("d209/Drying")));
    w.audit();
    assert_eq!(
        (w.broker.heard("/set"), w.broker.heard("/invoke").len()),
        (vec!["true".into(), "3".into(), "4".into()], 2)
    );
    w.remove_proxy();
    assert_eq!((fake.paths(), fake.store.lock().unwrap().offences.clone()), (vec![], vec![]));
}

#[test]
fn what_a_flavor_lacks_is_named() {
    for (quirks, flavor, export) in [
        (Quirks::TinyIot, "tinyIoT", "ipe export tinyiot"),
        (Quirks::Mobius4, "mobius4", "ipe export mobius4"),
    ] {
        let (_fake, w) = world(quirks, flavor);
        w.proxy(json!({"semanticDescriptors": true}));
        w.expect(PROXY, "ipe", "InvalidSpec", &["spec.semanticDescriptors"]);
        w.apply("Ontology", "lab", json!({"source": {"inline": LAB}, "prefix": "unknown"}));
        w.proxy(json!({}));
        w.expect(PROXY, "ipe", "SpecializationMissing", &["unknown:Washer", export]);
    }
}

#[test]
fn a_renewal_is_no_invocation_where_notifications_carry_the_whole_resource() {
    let (fake, w) = world(Quirks::TinyIot, "tinyIoT");
    fake.store.lock().unwrap().lifetime = 6;
    w.run(json!({"auditInterval": "1s"}));
    let next_year = (jiff::Zoned::now().year() + 1).to_string();
    wait_until("a renewal", || {
        ["", "/w1", "/w1/Control/Toggle", "/w1/Control/ipe-subscription"]
            .iter()
            .all(|path| text(&w.cse.get(&format!("{}{path}", w.ae()))["et"]) > next_year.as_str())
    });
    w.audit();
    assert_eq!(w.broker.heard("/invoke"), [""; 0]);
}
