//! The device lists of real Zigbee networks.

use crate::corpus;
use crate::support::*;

pub fn import(name: &str) -> String {
    output(
        ipe()
            .args(["import", "zigbee2mqtt"])
            .arg(corpus(&format!("zigbee2mqtt/{name}-bridge-devices.json"))),
    )
}

#[test]
fn each_list_imports_without_a_diagnostic() {
    for name in ["homebridge", "matterbridge"] {
        assert_eq!(model(&file(import(name)))["diagnostics"], json!([]), "{name}");
    }
}

#[test]
fn a_whole_network_reaches_acme_and_a_light_is_switched() {
    let ontology = import("matterbridge");
    let list =
        std::fs::read_to_string(corpus("zigbee2mqtt/matterbridge-bridge-devices.json")).unwrap();
    let acme = Acme::start(&[policy(&ontology, "lab")]);
    let w = World::with(&acme.cse);
    w.ontology(&ontology);
    w.broker.retain("zigbee2mqtt/bridge/devices", &list);
    w.proxy(
        json!({"devices": [], "network": {"mqtt": null, "zigbee2mqtt": {"url": w.broker.url()}}}),
    );
    w.expect(PROXY, "ipe", "Succeeded", &["34 devices"]);

    let list: Value = list.parse().unwrap();
    let devices = items(&list).iter().filter(|device| device["type"] != "Coordinator");
    let mut addresses: Vec<_> =
        devices.clone().map(|device| text(&device["ieee_address"])).collect();
    addresses.sort();
    assert_eq!(w.cse.children(&w.ae(), 28), addresses);

    let mut lights = devices.filter(|device| device["definition"]["exposes"][0]["type"] == "light");
    let (light, app) = (lights.next().unwrap(), Application { prefix: "", ..w.app("Specialized") });
    let service = format!("{}/Light", text(&light["ieee_address"]));
    let topic = format!("zigbee2mqtt/{}", text(&light["friendly_name"]));
    app.set(&service, "state", true);
    assert_eq!(w.broker.nth_json(1, &format!("{topic}/set")), json!({"state": "ON"}));
    w.broker.publish(&topic, json!({"state": "ON", "brightness": 77}));
    app.expect(&service, "brightness", 77);
}
