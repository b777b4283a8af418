//! The resources of TS-0030 clause 6.

use crate::support::*;

#[test]
fn the_annex_a_example_gives_the_standards_tree() {
    let mut w = World::empty(&shared_acme().cse);
    w.start();
    let folder = scratch("example");
    for file in ["configmap", "ontology", "cse", "proxy", "washer-2"] {
        let yaml = read(&format!("examples/washing-machine/{file}.yaml"));
        let yaml = yaml
            .replace("http://ipe-operator-acme.ipe-system:8080", &w.cse.url)
            .replace("mqtt://ipe-operator-mosquitto.ipe-system:1883", &w.broker.url());
        std::fs::write(
            folder.join(format!("{file}.yaml")),
            yaml.split("  policyFile:").next().unwrap(),
        )
        .unwrap();
    }
    output(cluster().kubectl().args(["apply", "-n", &w.namespace, "-f"]).arg(&folder));
    w.expect(PROXY, "laundry", "Succeeded", &["2 devices"]);

    let planned: Value = serde_json::from_str(&output(
        ipe().args(["plan", "-o", "json", "-n", &w.namespace, "-f"]).arg(&folder),
    ))
    .unwrap();
    let mut planned: Vec<_> = items(&planned)
        .iter()
        .map(|row| text(&row["path"]))
        .filter(|path| path.starts_with("cse-in/laundry/"))
        .collect();
    planned.sort();
    assert_eq!(w.cse.discover("cse-in/laundry", ""), planned);

    let storage = "cse-in/laundry/www.XYZ.com_WashingMachines";
    assert_eq!(w.cse.get(storage)["or"], "http://www.XYZ.com/WashingMachines");
    assert_eq!(
        w.cse.children(storage, 4),
        ["MonitorService.xsd", "SwitchOnService.xsd", "ToggleBinary.xsd", "XYZ_Cool.xsd"]
    );
    for (path, class) in [
        ("washer-1", "XYZ_Cool"),
        ("washer-1/MonitorService", "MonitorService"),
        ("washer-1/SwitchOnService/ToggleBinary", "ToggleBinary"),
    ] {
        let (resource, xsd) = (
            w.cse.get(&format!("cse-in/laundry/{path}")),
            w.cse.get(&format!("{storage}/{class}.xsd")),
        );
        let iri = format!("http://www.XYZ.com/WashingMachines#{class}");
        assert_eq!(
            (text(&resource["type"]), text(&resource["or"]), text(&xsd["or"])),
            (&*format!("obi:{class}"), &*iri, &*iri)
        );
        assert_eq!(resource["cnd"], format!("//acme.example.com/id-in/{storage}/{class}.xsd"));
        assert_eq!(
            resource["lbl"],
            json!([
                "Iwked-Technology:www.XYZ.com_WashingMachines",
                format!("Iwked-Entity-Type:{class}")
            ])
        );
        assert!(text(&xsd["con"]).contains(&format!("<xs:element name=\"{class}\"")));
        let subscription = w.cse.get(&format!("cse-in/laundry/{path}/ipe-subscription"));
        assert_eq!(subscription["nct"], if path == "washer-1" { Value::Null } else { json!(2) });
    }
    assert_eq!(w.cse.get("cse-in/laundry/washer-2")["Description"], "Very cool Washing Machine");

    let shown = output(cluster().with_access(ipe()).args(["tree", "laundry", "-n", &w.namespace]));
    assert!(shown.contains("├── washer-1  obi:XYZ_Cool  Description=\"Basement\""), "{shown}");
    let table = output(cluster().kubectl().args(["get", "ipe", "-n", &w.namespace]));
    assert!(
        table
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
            .contains("laundry True 2 2 Specialized Succeeded"),
        "{table}"
    );

    let diff = || output(ipe().args(["plan", "--diff", "-n", &w.namespace, "-f"]).arg(&folder));
    assert_eq!(diff(), "no changes\n");
    let proxy = std::fs::read_to_string(folder.join("proxy.yaml")).unwrap();
    std::fs::write(folder.join("proxy.yaml"), proxy.replace("Basement", "Attic")).unwrap();
    std::fs::write(
        folder.join("washer-2.yaml"),
        read("examples/washing-machine/washer-2.yaml").replace("washer-2", "washer-3"),
    )
    .unwrap();
    let diff = diff();
    for line in [
        "change  cse-in/laundry/washer-1  obi:XYZ_Cool  Description",
        "delete  cse-in/laundry/washer-2 ",
        "create  cse-in/laundry/washer-3/MonitorService ",
    ] {
        assert!(diff.contains(line), "{diff}");
    }
}

#[test]
fn optional_repeated_and_nested_parts_are_named_as_the_standard_says() {
    let w = World::new();
    let liquid =
        |function, count| json!({"class": "LiquidRemaining", "function": function, "count": count});
    let devices = |drying: Value| {
        json!({"devices": [
            {"name": "coffee", "class": "CoffeeMaker", "services": [liquid("WaterStatus", 2), liquid("MilkStatus", 1)]},
            {"name": "monitor", "class": "PressureMonitor", "subDevices": [{"class": "Cuff"}, {"class": "Cuff", "properties": {"Capacity": 3}, "subDevices": [{"class": "Pump"}]}]},
            {"name": "w1", "class": "Washer", "services": drying},
        ]})
    };
    w.run(devices(json!([{"class": "Drying", "operations": ["Toggle"]}])));
    let children = |path: &str| w.cse.children(&w.path(path), 28);
    assert_eq!(
        children("coffee"),
        [
            "LiquidRemaining_MilkStatus",
            "LiquidRemaining_WaterStatus_01",
            "LiquidRemaining_WaterStatus_02"
        ]
    );
    assert_eq!(children("monitor"), ["Cuff_01", "Cuff_02"]);
    assert_eq!(children("monitor/Cuff_02"), ["Pressure", "Pump"]);
    assert_eq!(children("monitor/Cuff_02/Pump/Drying"), [""; 0]);
    assert_eq!(children("w1/Drying"), ["Toggle"]);
    assert_eq!(
        (children("w1/Control/Dose"), children("w1/Control/Toggle")),
        (vec!["Dose_result".into()], vec![])
    );
    assert!(w.cse.exists(&w.path("w1/Control/Dose/Dose_result/ipe-subscription")));
    let cuff = w.cse.get(&w.path("monitor/Cuff_02"));
    assert_eq!(
        (&cuff["Capacity"], text(&cuff["or"]), text(&cuff["lbl"][1])),
        (&json!(3), "http://lab.example/devices#Cuff", "Iwked-Entity-Type:Cuff")
    );

    w.run(devices(json!([])));
    assert_eq!(children("w1"), ["Control", "Monitor"]);
}

fn parts_and_network_services_are_bridged(mapping: &'static str) {
    let w = World::new();
    w.run(json!({"mapping": mapping, "services": [{"class": "Broadcast"}], "devices": [{"name": "m", "class": "PressureMonitor"}]}));
    let app = w.app(mapping);
    app.set("m/Cuff_02/Pressure/Calibration", "Level", 4);
    assert_eq!(w.broker.nth(1, "p/m/Cuff_02/Pressure/Calibration/Level/set").payload, "4");
    w.broker.publish("p/m/Cuff_01/Pressure/Level", 120);
    app.expect("m/Cuff_01/Pressure", "Level", 120);

    app.set("Broadcast", "Program", "all off");
    assert_eq!(w.broker.nth(1, "p/$ipe/Broadcast/Program/set").payload, "\"all off\"");
    app.invoke("Broadcast", "Toggle", json!({}));
    w.broker.nth(1, "p/$ipe/Broadcast/Toggle/invoke");
    w.broker.publish("p/$ipe/Broadcast/Level", 2);
    app.expect("Broadcast", "Level", 2);
    w.run(json!({"mapping": mapping, "devices": []}));
    assert!(!w.cse.exists(&w.path("Broadcast")));
}

fn devices_can_be_aes(mapping: &'static str) {
    let mut w = World::new();
    let [a, b, c] = ["a", "b", "c"].map(|name| format!("{}-{name}", w.namespace));
    let with = |names: &[&String]| json!({"mapping": mapping, "devicesAs": "AE", "devices": names.iter().map(|name| washer(name)).collect::<Value>()});
    w.run(with(&[&a, &b, &c]));
    let (own, device) = (w.cse.get(&w.ae()), w.cse.get(&format!("cse-in/{a}")));
    assert_eq!(
        (&device["ty"], &device["api"], text(&device["or"])),
        (&json!(2), &own["api"], "http://lab.example/devices#Washer")
    );
    assert_ne!(device["aei"], own["aei"]);
    assert_eq!(w.cse.get(&format!("cse-in/{a}/Description/la"))["con"], "für Wäsche");

    let app = Application { root: "cse-in".into(), ..w.app(mapping) };
    app.set(&format!("{a}/Control"), "Power", true);
    w.broker.nth(1, &format!("p/{a}/Control/Power/set"));
    w.broker.publish(&format!("p/{a}/Monitor/Status"), "WASHING");
    app.expect(&format!("{a}/Monitor"), "Status", "WASHING");

    w.run(with(&[&a, &b]));
    assert!(!w.cse.exists(&format!("cse-in/{c}")));
    w.stop();
    w.proxy(with(&[&a, &c]));
    w.start();
    w.ready();
    assert_eq!(
        [&a, &b, &c].map(|name| w.cse.exists(&format!("cse-in/{name}"))),
        [true, false, true]
    );
    w.remove_proxy();
    assert!(
        !w.cse
            .discover("cse-in", "&lvl=1")
            .iter()
            .any(|path| path.starts_with(&format!("cse-in/{}-", w.namespace))
                || path.starts_with(&w.ae()))
    );
}

crate::for_each_mapping!(parts_and_network_services_are_bridged, devices_can_be_aes);

#[test]
fn nodes_need_a_right_and_are_shared_by_a_devices_parts() {
    let acme = Acme::start(&[policy(LAB, "lab")]);
    let w = World::with(&acme.cse);
    let id = format!("C{}.ipe", w.namespace);
    let with =
        |nodes| json!({"nodes": nodes, "devices": [{"name": "m", "class": "PressureMonitor"}]});
    w.proxy(with(true));
    w.expect(PROXY, "ipe", "AccessDenied", &["<node>", &id, "CREATE right on the CSEBase"]);
    wait_until("the rest of the tree", || {
        w.cse.exists(&w.path("m/Cuff_02/Pressure/Calibration/ipe-subscription"))
    });

    let rules = json!({"acr": [{"acor": [id, ADMIN], "acop": 63}]});
    // ACME refuses an UPDATE of its CSEBase, so the right goes into a policy that it already has.
    w.cse.update(
        text(&w.cse.get("cse-in")["acpi"][0]).rsplit('/').next().unwrap(),
        ADMIN,
        json!({"m2m:acp": {"pv": rules}}),
    );
    w.ready();
    let node = w.cse.get(&format!("{}.m.node", w.ae()));
    wait_eq(
        || ["m", "m/Cuff_01", "m/Cuff_02"].map(|path| w.cse.get(&w.path(path))["nl"].take()),
        [(); 3].map(|()| node["ri"].clone()),
    );

    w.run(with(false));
    assert_eq!(
        (w.cse.children("cse-in", 14), &w.cse.get(&w.path("m"))["nl"]),
        (vec![], &Value::Null)
    );
}

#[test]
fn generic_and_containers_need_no_policy_file() {
    let acme = Acme::start(&[]);
    for mapping in ["Generic", "Containers"] {
        let w = World::with(&acme.cse);
        w.run(json!({"mapping": mapping, "maxInstances": 3}));
        let app = w.app(mapping);
        for speed in 1..=5 {
            app.set("w1/Control", "Speed", speed);
        }
        wait_eq(|| w.broker.heard("Speed/set").pop(), Some("5".to_owned()));
        let container =
            w.path(if mapping == "Generic" { "w1/Control.Speed" } else { "w1/Control/Speed" });
        assert_eq!(w.cse.children(&container, 4).len(), 3);
        if mapping == "Generic" {
            let service = w.cse.get(&w.path("w1/Control"));
            assert_eq!((text(&service["type"]), text(&service["gisn"])), ("m2m:gis", "Control"));
            assert_eq!(
                service["giop"],
                json!([{"nm": "Speed", "dcid": container, "atn": "#latest"}])
            );
        }
    }
}
