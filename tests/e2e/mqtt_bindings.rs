//! MQTT on topics that are not ours.

use crate::support::*;

#[test]
fn the_tasmota_example_works() {
    let w = World::new();
    w.broker.retain("stat/tasmota_1A2B3C/POWER2", "ON");
    w.broker.retain("tele/tasmota_1A2B3C/LWT", "Offline");
    w.example("tasmota/tasmota.yaml", json!({"network": {"mqtt": {"url": w.broker.url()}}}));
    wait_eq(|| w.status()["unreachableDevices"].take(), json!(["desk"]));
    w.broker.retain("tele/tasmota_1A2B3C/LWT", "Online");
    let app = Application { prefix: "tas", ..w.app("Specialized") };
    app.expect("desk/Relay_02", "Closed", true);

    w.broker.publish("tele/tasmota_1A2B3C/SENSOR", json!({"Time": "now"}));
    w.broker
        .publish("tele/tasmota_1A2B3C/SENSOR", json!({"ENERGY": {"Power": 12.5, "Total": 1.005}}));
    app.expect("desk/Meter", "Watts", 12.5);
    app.expect("desk/Meter", "WattHours", 1005);
    w.broker.publish("stat/tasmota_1A2B3C/POWER1", "BLINK");
    w.expect_event("MalformedPayload", "not in the binding's values");

    app.set("desk/Relay_01", "Closed", false);
    app.invoke("desk/Relay_02", "Toggle", json!({}));
    app.set("desk/Meter", "Period", 30);
    let heard = ["POWER1", "POWER2", "Backlog"]
        .map(|command| w.broker.nth(1, &format!("cmnd/tasmota_1A2B3C/{command}")).payload);
    assert_eq!(heard, ["OFF", "TOGGLE", "TelePeriod 30"]);
}

#[test]
fn templates_scale_retain_and_foreign_results_work() {
    let mut w = World::new();
    w.broker.retain("dev/w1/alarm", json!({"code": 1}));
    w.run(json!({"bindings": [
        {"service": "Control", "dataPoint": "Speed", "scale": 10, "offset": 100, "mqtt": {"commandTopic": "dev/{address}/speed", "qos": 2, "retain": true}},
        {"service": "Control", "dataPoint": "Program", "payload": r#"{"to": "{name}", "run": {value}}"#, "mqtt": {"commandTopic": "dev/{address}/run", "qos": 0}},
        {"service": "Control", "operation": "Dose", "payload": "dose {input.Amount}", "raw": true, "mqtt": {"commandTopic": "dev/{address}/do", "resultTopic": "dev/{address}/done"}},
        {"service": "Control", "operation": "Alarm", "pointer": "/code", "mqtt": {"eventTopic": "dev/{address}/alarm"}},
    ]}));
    let app = w.app("Specialized");
    app.set("w1/Control", "Program", "a\", \"to\": \"b");
    assert_eq!(w.broker.nth_json(1, "dev/w1/run"), json!({"to": "w1", "run": "a\", \"to\": \"b"}));
    let result = app.invoke("w1/Control", "Dose", json!({"Amount": 3}));
    assert_eq!(w.broker.nth(1, "dev/w1/do").payload, "dose 3");
    w.broker.publish("dev/w1/done", "97");
    wait_eq(|| app.parameters(&result), json!({"Amount": 3, "Remaining": 97}));
    assert_eq!(app.event("w1/Control", "Alarm"), json!({}), "a retained event was replayed");
    w.broker.publish("dev/w1/alarm", json!({"code": 2}));
    wait_eq(|| app.event("w1/Control", "Alarm"), json!({"Code": 2}));

    app.set("w1/Control", "Speed", 405);
    assert_eq!(w.broker.nth(1, "dev/w1/speed").payload, "30.5");
    // Subscribing again brings retained messages, and only those.
    w.broker.subscribe_again();
    w.broker.nth(2, "dev/w1/speed");
    w.stop();
    w.start();
    w.await_proxy();
    assert_eq!(
        (
            w.broker.heard("/run").len(),
            w.broker.heard("/speed").len(),
            app.event("w1/Control", "Alarm")
        ),
        (1, 2, json!({"Code": 2}))
    );
}
