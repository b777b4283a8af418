//! A simulated washing machine on the default MQTT topics.
//!
//! `cargo run --example washer -- HOST PORT TOPIC`, where TOPIC is `<topicPrefix>/<address>`.

use anyhow::Context;
use rumqttc::{Client, Event, Incoming, LastWill, MqttOptions, QoS};

fn main() -> anyhow::Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [host, port, base] = &arguments[..] else { anyhow::bail!("usage: washer HOST PORT TOPIC") };
    let mut options = MqttOptions::new(
        format!("washer-{}", std::process::id()),
        host,
        port.parse().context("PORT")?,
    );
    options.set_last_will(LastWill::new(
        format!("{base}/$status"),
        "offline",
        QoS::AtLeastOnce,
        true,
    ));
    let (client, mut connection) = Client::new(options, 16);
    let publish = |topic: &str, payload: &str, retain| {
        client.publish(format!("{base}/{topic}"), QoS::AtLeastOnce, retain, payload)
    };

    let mut washing = false;
    for event in connection.iter() {
        match event? {
            Event::Incoming(Incoming::ConnAck(_)) => {
                client.subscribe(format!("{base}/SwitchOnService/#"), QoS::AtLeastOnce)?;
                publish("$status", "online", true)?;
                // Asks for what applications have set while the machine was off.
                publish("SwitchOnService/BinaryInput/get", "", false)?;
            }
            Event::Incoming(Incoming::Publish(message))
                if message.topic.ends_with("/BinaryInput/set") =>
            {
                washing = *message.payload == *b"true"
            }
            Event::Incoming(Incoming::Publish(message))
                if message.topic.ends_with("/ToggleBinary/invoke") =>
            {
                washing = !washing
            }
            _ => continue,
        }
        publish(
            "MonitorService/WashingMachineStatus",
            if washing { "WASHING" } else { "STOPPED" },
            true,
        )?;
    }
    Ok(())
}
