//! Bad input names its cause, and harms nothing else.

use crate::support::*;

#[test]
fn a_bad_device_stops_no_other() {
    let w = World::new();
    w.run(json!({}));
    let tree = w.cse.versions(&w.path("w1"));
    for (i, (bad, reason, words)) in [
        (json!({"name": "x", "class": "Wahser"}), "UnknownClass", "did you mean Washer?"),
        (json!({"name": "w1", "class": "Dryer"}), "DuplicateDevice", "\"w1\" is a duplicate"),
        (json!({"name": "x", "class": "Dryer", "address": "w1"}), "DuplicateDevice", "address"),
        (json!({"name": "my washer", "class": "Washer"}), "InvalidDevice", "\"my washer\" cannot be used"),
        (json!({"name": "x", "class": "Washer", "address": "a/#"}), "InvalidDevice", "address"),
        (json!({"name": "x", "class": "Washer", "properties": {"Capacity": "large"}}), "InvalidDevice", "properties.Capacity"),
        (json!({"name": "x", "class": "PressureMonitor", "subDevices": [{"class": "Cuff", "subDevices": [{"clas": "Pump"}]}]}), "InvalidSpec", "clas"),
    ].into_iter().enumerate() {
        let good = format!("good{i}");
        w.proxy(json!({"devices": [bad, washer("w1"), {"name": good, "class": "Dryer"}]}));
        assert_eq!(w.expect(PROXY, "ipe", reason, &["spec.devices[0]", words]), ["Ready", "Stalled"]);
        wait_until("the good device", || w.cse.exists(&w.path(&format!("{good}/Drying"))));
        w.expect_event(reason, words);
    }
    assert_eq!(w.cse.versions(&w.path("w1")), tree);
}

#[test]
fn a_device_that_turns_bad_keeps_its_tree_even_across_a_restart() {
    let mut w = World::new();
    w.device("w2", json!({}));
    w.device("w3", json!({}));
    w.run(json!({}));
    let tree = w.cse.versions(&w.ae());
    w.device("w2", json!({"class": "Nothing"}));
    // Nested entries pass the API server unchecked, so this one cannot be decoded.
    w.device("w3", json!({"subDevices": [{"class": "Cuff", "subDevices": [{"class": 5}]}]}));
    w.expect(DEVICE, "w2", "UnknownClass", &["\"Nothing\""]);
    w.expect(DEVICE, "w3", "InvalidSpec", &["subDevices[0].subDevices[0].class"]);
    w.expect(PROXY, "ipe", "UnknownClass", &["InterworkedDevice w2", "InterworkedDevice w3"]);
    assert_eq!(w.cse.versions(&w.ae()), tree);
    w.app("Specialized").set("w2/Control", "Power", true);
    w.broker.nth(1, "p/w2/Control/Power/set");

    w.start();
    w.device("w4", json!({}));
    w.expect(DEVICE, "w4", "Succeeded", &[]);
    assert_eq!(w.cse.children(&w.ae(), 28), ["w1", "w2", "w3", "w4"]);
    w.delete(DEVICE, "w2");
    w.delete(DEVICE, "w3");
    wait_eq(|| w.cse.children(&w.ae(), 28), ["w1", "w4"]);
    w.ready();
}

#[test]
fn an_undecodable_proxy_does_not_stop_the_watch() {
    let mut w = World::idle(&shared_acme().cse);
    // The schema allows it, but it is no duration that the operator takes.
    w.apply(
        PROXY,
        "broken",
        json!({"ontologyRef": {"name": "lab"}, "cseRef": {"name": "cse"}, "auditInterval": "0s"}),
    );
    w.start();
    w.run(json!({}));
    w.expect(PROXY, "broken", "InvalidSpec", &["spec.auditInterval"]);
    w.delete(PROXY, "broken");
    wait_eq(|| w.get(PROXY, "broken"), Value::Null);
}

#[test]
fn a_broken_or_missing_ontology_leaves_the_last_good_tree() {
    let mut w = World::new();
    w.run(json!({}));
    let tree = w.cse.versions(&w.ae());
    w.ontology(&LAB.replace(":Washer rdfs:subClassOf", ":Washer rdfs:subClassOf ;"));
    w.expect("Ontology", "lab", "InvalidOntology", &["spec.source:9:25: error"]);
    w.expect(PROXY, "ipe", "InvalidOntology", &["Ontology lab"]);
    assert_eq!(w.cse.versions(&w.ae()), tree);
    w.app("Specialized").set("w1/Control", "Power", true);
    w.broker.nth(1, "Power/set");

    w.stop();
    let tree = w.cse.versions(&w.ae());
    w.delete("Ontology", "lab");
    w.start();
    w.expect(PROXY, "ipe", "ReferenceNotFound", &["spec.ontologyRef", "Ontology lab"]);
    w.ontology(LAB);
    w.ready();
    assert_eq!(w.cse.versions(&w.ae()), tree);
}

#[test]
fn an_unreachable_or_misnamed_cse_is_named() {
    let w = World::new();
    let closed = format!("http://127.0.0.1:{}", free_port());
    w.apply(CSE, "cse", json!({"url": closed, "name": "cse-in"}));
    w.device("w2", json!({}));
    w.proxy(json!({}));
    for (kind, name) in [(CSE, "cse"), (PROXY, "ipe"), (DEVICE, "w2")] {
        assert_eq!(w.expect(kind, name, "CseUnreachable", &[&closed]), ["Ready", "Reconciling"]);
    }
    w.apply(CSE, "cse", json!({"url": w.cse.url, "name": "cse-out"}));
    w.expect(CSE, "cse", "CseUnreachable", &["no CSEBase named cse-out"]);
    w.expect(PROXY, "ipe", "CseUnreachable", &["no CSEBase named cse-out"]);
    w.apply(CSE, "cse", json!({"url": w.cse.url, "name": "cse-in"}));
    w.ready();
    w.expect(DEVICE, "w2", "Succeeded", &[]);
}

#[test]
fn anothers_ae_is_never_adopted() {
    let w = World::new();
    let taken = format!("C{}-taken", w.namespace);
    w.cse.register(&taken);
    let theirs = w.cse.versions(&format!("cse-in/{taken}"));
    for ae in [json!({"name": taken}), json!({"name": taken, "id": taken}), json!({"id": taken})] {
        w.proxy(json!({"ae": ae}));
        w.expect(PROXY, "ipe", "NameConflict", &["belongs to someone else"]);
    }
    w.proxy(json!({"ae": {"name": taken, "id": taken}}));
    w.expect(PROXY, "ipe", "NameConflict", &[]);
    w.remove_proxy();
    assert_eq!(w.cse.versions(&format!("cse-in/{taken}")), theirs);
}

#[test]
fn a_bad_binding_or_network_is_named_and_the_tree_is_still_built() {
    let w = World::new();
    w.proxy(json!({"bindings": [{"service": "Control", "dataPoint": "Powr"}]}));
    w.expect(PROXY, "ipe", "InvalidBinding", &["spec.bindings[0]", "did you mean Power?"]);
    wait_until("the tree", || w.cse.exists(&w.path("w1/Monitor")));
    w.proxy(json!({"network": {"mqtt": {"url": format!("mqtt://127.0.0.1:{}", free_port())}}}));
    w.expect(PROXY, "ipe", "NetworkDisconnected", &["the broker at mqtt://127.0.0.1"]);
    w.proxy(json!({"network": {"modbus": {"timeout": "2s"}}}));
    w.expect(PROXY, "ipe", "InvalidSpec", &["both mqtt and modbus"]);
    w.run(json!({"network": null}));
}
