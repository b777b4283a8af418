//! Prepares an XML document: expands its entities within a limit and checks that it is whole.

use std::borrow::Cow;
use std::collections::HashMap;

use quick_xml::Reader;
use quick_xml::events::Event;

use super::{MAX_BYTES, MAX_NESTING};
use crate::text::quote;

const MAX_ENTITY_BYTES: usize = 64 << 10;

/// A byte offset and what is wrong there.
pub type Fault = (usize, String);

/// An external entity has no value, because none is ever fetched.
type Entities<'a> = HashMap<&'a str, Option<String>>;

/// Replaces the DOCTYPE's entities by their values and blanks the DOCTYPE, keeping line numbers.
pub fn expand_entities(text: &str) -> Result<Cow<'_, str>, Fault> {
    let Some(start) = doctype_start(text) else { return Ok(text.into()) };
    let (entities, end) = read_doctype(text, start)?;
    let mut out = String::with_capacity(text.len());
    out.push_str(&text[..start]);
    out.extend(text[start..end].chars().map(|c| if c == '\n' { c } else { ' ' }));
    substitute(&text[end..], &entities, 2 * MAX_BYTES, &mut out)
        .map_err(|(offset, message)| (end + offset, message))?;
    Ok(out.into())
}

fn doctype_start(text: &str) -> Option<usize> {
    let mut rest = text.trim_start();
    while rest.starts_with("<?") || rest.starts_with("<!--") {
        rest = rest.split_once(if rest.starts_with("<?") { "?>" } else { "-->" })?.1.trim_start();
    }
    rest.starts_with("<!DOCTYPE").then(|| text.len() - rest.len())
}

fn read_doctype(text: &str, start: usize) -> Result<(Entities<'_>, usize), Fault> {
    let unclosed = || (start, "the DOCTYPE is not closed".to_owned());
    let (mut entities, mut total) = (Entities::new(), 0);
    let mut open = Vec::new();
    let mut at = start;
    loop {
        at += text[at..].find(['<', '>', '"', '\'']).ok_or_else(unclosed)?;
        let rest = &text[at..];
        match rest.as_bytes()[0] {
            b'<' if rest.starts_with("<!--") => at += rest.find("-->").ok_or_else(unclosed)? + 2,
            b'<' => open.push(at),
            b'>' => {
                let from = open.pop().ok_or_else(unclosed)?;
                if open.is_empty() {
                    return Ok((entities, at + 1));
                }
                if let Some(declaration) = text[from..at].strip_prefix("<!ENTITY") {
                    total += declare(declaration.trim(), &mut entities).map_err(|e| (from, e))?;
                    if total > MAX_BYTES {
                        return Err((from, over_limit(MAX_BYTES)));
                    }
                }
            }
            mark => at += rest[1..].find(mark as char).ok_or_else(unclosed)? + 1,
        }
        at += 1;
    }
}

/// Returns the length of the entity's value.
fn declare<'a>(declaration: &'a str, entities: &mut Entities<'a>) -> Result<usize, String> {
    let (name, value) = declaration.split_once(char::is_whitespace).unwrap_or((declaration, ""));
    let quoted = |mark| value.trim().strip_prefix(mark)?.strip_suffix(mark);
    let mut expanded = None;
    if let Some(value) = quoted('"').or_else(|| quoted('\'')) {
        let out = expanded.insert(String::new());
        substitute(value, entities, MAX_ENTITY_BYTES, out).map_err(|(_, message)| message)?;
        *out = out.replace('"', "&quot;").replace('\'', "&apos;");
    }
    Ok(entities.entry(name).or_insert(expanded).as_ref().map_or(0, String::len))
}

fn over_limit(limit: usize) -> String {
    format!("entity expansion passes the limit of {limit} bytes; write the text out instead")
}

fn substitute(
    text: &str,
    entities: &Entities<'_>,
    limit: usize,
    out: &mut String,
) -> Result<(), Fault> {
    let mut rest = text;
    while let Some(found) = rest.find(['&', '<']) {
        out.push_str(&rest[..found]);
        rest = &rest[found..];
        let offset = text.len() - rest.len();
        let name = rest
            .strip_prefix('&')
            .and_then(|after| Some(&after[..after.bytes().take(100).position(|b| b == b';')?]));
        let verbatim = |open, close: &str| {
            rest.starts_with(open).then(|| rest.find(close).map_or(rest.len(), |i| i + close.len()))
        };
        match name.and_then(|name| entities.get_key_value(name)) {
            Some((name, Some(value))) => {
                out.push_str(value);
                rest = &rest[name.len() + 2..];
            }
            Some((name, None)) => {
                let name = quote(name);
                return Err((
                    offset,
                    format!(
                        "the external entity {name} is never fetched; write its text in the file"
                    ),
                ));
            }
            None => {
                let length = verbatim("<!--", "-->").or_else(|| verbatim("<![CDATA[", "]]>"));
                let (kept, after) = rest.split_at(length.unwrap_or(1));
                out.push_str(kept);
                rest = after;
            }
        }
        if out.len() > limit {
            return Err((offset, over_limit(limit)));
        }
    }
    out.push_str(rest);
    Ok(())
}

/// Checks nesting and returns the root element's local name. A truncated file must not read as
/// a smaller ontology.
pub fn root_name(text: &str) -> Result<String, Fault> {
    let mut reader = Reader::from_str(text);
    let (mut depth, mut root) = (0, None);
    loop {
        let at = reader.buffer_position() as usize;
        let event =
            reader.read_event().map_err(|e| (reader.error_position() as usize, e.to_string()))?;
        if let (Event::Start(tag) | Event::Empty(tag), None) = (&event, &root) {
            root = Some(String::from_utf8_lossy(tag.local_name().as_ref()).into_owned());
        }
        match event {
            Event::Start(_) if depth == MAX_NESTING => {
                return Err((at, format!("elements nest deeper than the limit of {MAX_NESTING}")));
            }
            Event::Start(_) => depth += 1,
            Event::End(_) => depth -= 1,
            Event::DocType(_) => {
                return Err((at, "a DOCTYPE must come before the first element".into()));
            }
            Event::Eof if depth > 0 => return Err((at, "the file ends inside an element".into())),
            Event::Eof => return root.ok_or((at, "the file has no element".into())),
            _ => {}
        }
    }
}

/// Blanks the XML declaration, whose encoding no longer describes the decoded text.
pub fn without_declaration(text: &str) -> Cow<'_, str> {
    let end = text.trim_start().starts_with("<?xml").then(|| text.find("?>")).flatten();
    match end {
        Some(end) if text[..end].contains("encoding") || !text.starts_with('<') => {
            let blank = text[..end + 2].chars().map(|c| if c == '\n' { c } else { ' ' });
            (blank.collect::<String>() + &text[end + 2..]).into()
        }
        _ => text.into(),
    }
}
