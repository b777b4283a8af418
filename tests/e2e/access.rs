//! What applications may do (TS-0030 5.3.1).

use reqwest::Method;

use crate::support::*;

crate::for_each_mapping!(rights_follow_access_and_change_in_place);

const REFUSED: u16 = 4103;

fn rights_follow_access_and_change_in_place(mapping: &'static str) {
    let w = World::new();
    w.run(json!({"mapping": mapping}));
    let (receiver, service) = (Server::receiver(), w.path("w1/Control"));
    let try_as = |from: &'static str| {
        let request =
            |method, path: &str, ty, body: Value| w.cse.request(method, path, from, ty, &body);
        let subscription = json!({"m2m:sub": {"nu": [receiver.url()]}});
        [
            request(Method::GET, &service, None, Value::Null).0 == 2000,
            items(&request(Method::GET, &format!("{}?fu=1", w.ae()), None, Value::Null).1)
                .contains(&json!(service)),
            request(Method::POST, &service, Some(23), subscription).0 == 2001,
            Application { from, ..w.app(mapping) }.try_set("w1/Control", "Power", json!(true))
                != REFUSED,
        ]
    };
    assert_eq!(
        [APP, VIEWER, "Cstranger"].map(try_as),
        [[true; 4], [true, true, true, false], [false; 4]]
    );
    assert_eq!(w.app(mapping).try_set("w1/Monitor", "Status", json!("WASHING")), REFUSED);

    for from in [APP, VIEWER] {
        for path in [
            w.ae(),
            w.path("w1"),
            service.clone(),
            w.path("ipe-acp-control"),
            format!("{}.inbox", w.ae()),
        ] {
            let (found, request) = (w.cse.get(&path), |method, body: Value| {
                w.cse.request(method, &path, from, None, &body).0
            });
            let change = if found["ty"] == 1 {
                json!({"pv": {"acr": [{"acor": [from], "acop": 63}]}})
            } else {
                json!({"acpi": [w.path("ipe-acp-control")]})
            };
            assert_eq!(
                [
                    request(Method::DELETE, Value::Null),
                    request(Method::PUT, json!({text(&found["type"]): change}))
                ],
                [REFUSED; 2],
                "{from} on {path}"
            );
        }
    }

    let ids = || {
        w.cse
            .versions(&w.ae())
            .into_iter()
            .map(|(path, version)| (path, version.split(' ').next().unwrap().to_owned()))
            .collect::<Vec<_>>()
    };
    let before = ids();
    w.run(json!({"mapping": mapping, "access": [{"originators": [VIEWER], "allow": "Control"}]}));
    assert_eq!(ids(), before);
    assert_eq!([APP, VIEWER].map(try_as), [[false; 4], [true; 4]]);
    w.run(json!({"mapping": mapping, "access": null}));
    assert_eq!(try_as(VIEWER), [false; 4]);
}

#[test]
fn a_subscriber_to_the_ae_sees_devices_arrive_and_leave() {
    let (w, receiver) = (World::new(), Server::receiver());
    w.run(json!({}));
    w.cse.create(
        &w.ae(),
        VIEWER,
        23,
        json!({"m2m:sub": {"nu": [receiver.url()], "enc": {"net": [3, 4]}}}),
    );
    let seen = || {
        let events = receiver
            .requests()
            .into_iter()
            .map(|request| request.json()["m2m:sgn"]["nev"].take())
            .filter(Value::is_object);
        events
            .map(|event| format!("{} {}", event["net"], text(&event["rep"]["lab:Washer"]["rn"])))
            .collect::<Vec<_>>()
    };
    w.device("w2", json!({}));
    wait_eq(seen, ["3 w2"]);
    w.delete(DEVICE, "w2");
    wait_eq(seen, ["3 w2", "4 w2"]);
}
