//! Devices with an HTTP API.

use axum::http::StatusCode;
use axum::response::IntoResponse;

use crate::support::*;

fn sign() -> Server {
    Server::start(async |request| match request.path.as_str() {
        _ if request.header("Authorization") != "Bearer to-the-sign" => {
            StatusCode::UNAUTHORIZED.into_response()
        }
        "/api/status" => {
            json!({"climate": {"temperature": 21.5, "humidity": 40}}).to_string().into_response()
        }
        _ => json!({"booking": {"end": "2026-01-01T10:00:00Z"}}).to_string().into_response(),
    })
}

fn world(devices: &[(&str, u16)]) -> (World, Application) {
    let w = World::new();
    w.secret("signs", json!({"token": "to-the-sign", "pushToken": "from-the-sign"}));
    let devices: Value = devices.iter().map(|(name, port)| json!({"name": name, "class": "DoorSign", "address": format!("127.0.0.1:{port}")})).collect();
    w.example("http/http.yaml", json!({"network": {"http": {"pollInterval": "100ms", "timeout": "10m"}}, "devices": devices}));
    w.ready();
    let app = Application { prefix: "web", ..w.app("Specialized") };
    (w, app)
}

#[test]
fn the_example_polls_commands_and_takes_pushes() {
    let sign = sign();
    let (w, app) = world(&[("room", sign.port)]);
    app.expect("room/Room", "Celsius", 21.5);
    app.expect("room/Room", "Humidity", 40);
    let commands = || {
        sign.requests()
            .iter()
            .filter(|request| request.is_write())
            .map(|request| format!("{} {} {}", request.method, request.path, request.json()))
            .collect::<Vec<_>>()
    };
    app.set("room/Display", "Text", "say \"hi\"");
    wait_eq(|| commands().len(), 1);
    let result = app.invoke("room/Display", "Book", json!({"Who": "../a b?c#d", "Minutes": 30}));
    wait_eq(|| app.parameters(&result)["Until"].take(), "2026-01-01T10:00:00Z");
    assert_eq!(
        commands(),
        [
            r#"PUT /api/display {"line":"say \"hi\""}"#,
            r#"POST /api/bookings/..%2Fa%20b%3Fc%23d {"minutes":30}"#
        ]
    );
    app.invoke("room/Display", "Book", json!({"Who": "..", "Minutes": 30}));
    w.expect_event("OperationFailed", "dot segment");

    let push = |path: &str, token: &str, body: &str| {
        let url = format!(
            "http://127.0.0.1:{}/push/{}/ipe/127.0.0.1:{}{path}",
            w.port, w.namespace, sign.port
        );
        http().post(url).bearer_auth(token).body(body.to_owned()).send().unwrap().status().as_u16()
    };
    assert_eq!(
        [push("", "", r#"{"motion": false}"#), push("", "to-the-sign", r#"{"motion": false}"#)],
        [401; 2]
    );
    assert_eq!(
        [push("/Room/Nothing", "from-the-sign", "1"), push("", "from-the-sign", "{")],
        [404, 400]
    );
    assert_eq!(app.get("room/Room", "Occupied"), Value::Null);
    assert_eq!(push("", "from-the-sign", r#"{"motion": true}"#), 202);
    app.expect("room/Room", "Occupied", true);
    assert_eq!(push("/Room/Occupied", "from-the-sign", "false"), 202);
    app.expect("room/Room", "Occupied", false);
    assert!(
        w.cse.get(&w.path("room/Room"))["st"].as_u64() <= Some(4),
        "unchanged polls were written"
    );
    assert!(!w.everything_shown().contains("the-sign"));
}

#[test]
fn a_hanging_or_dead_device_delays_no_other() {
    let (healthy, hanging, returning) = (sign(), Server::start(|_| std::future::pending()), sign());
    let mut link = Relay::before(returning.port, None);
    link.cut();
    let (w, app) =
        world(&[("hanging", hanging.port), ("dead", link.port), ("healthy", healthy.port)]);
    for name in ["hanging", "dead", "healthy"] {
        app.set(&format!("{name}/Display"), "Text", name);
    }
    wait_until("the healthy one's command", || healthy.requests().iter().any(Request::is_write));
    wait_eq(|| w.status()["unreachableDevices"].take(), json!(["dead"]));
    link.mend();
    wait_until("the waiting command", || {
        returning.requests().iter().any(|request| request.json()["line"] == "dead")
    });
    app.expect("dead/Room", "Celsius", 21.5);
    wait_eq(|| w.status()["unreachableDevices"].take(), Value::Null);
}
