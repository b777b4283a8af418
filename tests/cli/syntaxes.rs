//! One ontology reads the same however it is written and saved.

use std::collections::BTreeMap;
use std::io::Write;

use rand::prelude::*;

use crate::support::*;

/// The model and the XSDs.
fn meaning(bytes: impl AsRef<[u8]>) -> (Value, BTreeMap<String, String>) {
    let path = file(bytes);
    (merged(model(&path), json!({"triples": null})), contents(&export_xsds(&path, &[])))
}

fn rewritten_by_rdflib(turtle: &str, syntax: &str) -> String {
    let script = "import sys, rdflib
print(rdflib.Graph().parse(sys.argv[1], format='turtle').serialize(format=sys.argv[2]))";
    output(tool("peer-python").args(["-c", script]).arg(file(turtle)).arg(syntax))
}

#[test]
fn each_syntax_gives_the_same_model_and_xsds() {
    let lab = meaning(LAB);
    for syntax in ["xml", "pretty-xml", "json-ld", "nt"] {
        assert_eq!(meaning(rewritten_by_rdflib(LAB, syntax)), lab, "{syntax}");
    }
    let lamp = meaning(read("tests/fixtures/lamp.ttl"));
    assert_eq!(lamp.0["devices"][0]["variables"][0]["value"], "Küche");
    assert_eq!(meaning(read("tests/fixtures/lamp.rdf")), lamp);
    assert_eq!(meaning(read("tests/fixtures/lamp.owx")), lamp);
}

#[test]
fn the_order_of_triples_changes_nothing() {
    let (expected, triples) = (meaning(LAB), rewritten_by_rdflib(LAB, "nt"));
    let mut lines: Vec<_> = triples.lines().collect();
    for seed in 0..10 {
        lines.shuffle(&mut StdRng::seed_from_u64(seed));
        assert_eq!(meaning(lines.join("\n")), expected, "seed {seed}");
    }
}

#[test]
fn marks_encodings_line_ends_and_gzip_read_like_a_clean_file() {
    let expected = meaning(read("tests/fixtures/lamp.ttl"));
    for name in ["ttl", "rdf", "owx"] {
        let text = read(&format!("tests/fixtures/lamp.{name}"));
        let wide = format!("\u{feff}{}", text.replace("UTF-8", "UTF-16"));
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        gzip.write_all(text.as_bytes()).unwrap();
        let mut variants = vec![
            format!("\u{feff}{text}").into_bytes(),
            text.replace('\n', "\r\n").into_bytes(),
            wide.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            wide.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            gzip.finish().unwrap(),
        ];
        if name != "ttl" {
            variants.push(text.replace("UTF-8", "ISO-8859-1").chars().map(|c| c as u8).collect());
        }
        for (i, variant) in variants.iter().enumerate() {
            assert_eq!(meaning(variant), expected, "variant {i} of lamp.{name}");
        }
    }
}

#[test]
fn a_syntax_error_has_its_line_and_column() {
    for (name, good, bad) in [
        ("ttl", ":Dimmer rdfs:subClassOf", ":Dimmer rdfs subClassOf"),
        ("rdf", r##"<bo:hasInputDataPoint rdf:resource="#Level"/>"##, "<unknown:prefix/>"),
        ("owx", "</ObjectMaxCardinality>", "</ObjectMinCardinality>"),
    ] {
        let text = read(&format!("tests/fixtures/lamp.{name}"));
        let line = text.lines().position(|line| line.contains(good)).unwrap() + 1;
        let found = &model(&file(text.replace(good, bad)))["diagnostics"][0];
        assert!(found["line"] == line && found["column"].as_u64() > Some(1), "{line}: {found}");
    }
    let found = &model(&file("{\n \"@id\": \"x\",\n  oops}"))["diagnostics"][0];
    assert_eq!((&found["line"], &found["column"]), (&json!(3), &json!(3)));
}
