//! XSD regular expressions (XML Schema Part 2, appendix F), run by translation to `regex`,
//! whose matching takes linear time.

use std::iter::Peekable;
use std::str::Chars;

use regex::{Regex, RegexBuilder};

use crate::names;

const NAME_START: &str = r":A-Z_a-z\u{c0}-\u{d6}\u{d8}-\u{f6}\u{f8}-\u{2ff}\u{370}-\u{37d}\u{37f}-\u{1fff}\u{3001}-\u{d7ff}";
const NAME_REST: &str = r"\-.0-9\u{b7}\u{300}-\u{36f}";
const BLOCKS: [(&str, &str); 5] = [
    ("IsBasicLatin", r"\u{0}-\u{7f}"),
    ("IsLatin-1Supplement", r"\u{80}-\u{ff}"),
    ("IsLatinExtended-A", r"\u{100}-\u{17f}"),
    ("IsGreek", r"\u{370}-\u{3ff}"),
    ("IsCyrillic", r"\u{400}-\u{4ff}"),
];
const METACHARACTERS: &str = r".\?*+{}()|[]";

type Input<'a> = Peekable<Chars<'a>>;

#[derive(Debug)]
pub struct Pattern {
    pub source: String,
    /// `None` for plain text, which most patterns are.
    regex: Option<Regex>,
}

impl Pattern {
    pub fn new(source: &str) -> Result<Self, String> {
        if !source.chars().all(names::is_xml_char) {
            return Err("it holds a control character".into());
        }
        let mut regex = None;
        if source.contains(|c| METACHARACTERS.contains(c)) {
            let built = RegexBuilder::new(&format!("^(?:{})$", translate(source)?))
                .size_limit(4 << 20)
                .build();
            // The last line has the reason; those above it show our translation.
            let reason = |error: regex::Error| {
                error.to_string().lines().last().unwrap_or("").replace("error: ", "")
            };
            regex = Some(built.map_err(reason)?);
        }
        Ok(Self { source: source.into(), regex })
    }

    pub fn matches(&self, text: &str) -> bool {
        self.regex.as_ref().map_or(self.source == text, |regex| regex.is_match(text))
    }
}

/// The pattern that matches exactly `text`.
pub fn escape(text: &str) -> String {
    let escaped = |c| match c {
        '^' => "\\^".into(),
        '$' => "[$]".into(),
        c if METACHARACTERS.contains(c) => format!("\\{c}"),
        c => c.to_string(),
    };
    text.chars().map(escaped).collect()
}

fn literal(c: char) -> String {
    format!(r"\u{{{:x}}}", u32::from(c))
}

fn translate(source: &str) -> Result<String, String> {
    let (mut input, mut out) = (source.chars().peekable(), String::new());
    let (mut repeatable, mut open) = (false, 0usize);
    while let Some(c) = input.next() {
        match c {
            '?' | '*' | '+' | '{' if !repeatable => {
                return Err(format!("'{c}' has nothing to repeat"));
            }
            '?' | '*' | '+' | '|' => out.push(c),
            '{' => {
                let (count, closed) = until_brace(&mut input);
                let digits = count.starts_with(|c: char| c.is_ascii_digit())
                    && count.chars().all(|c| c.is_ascii_digit() || c == ',');
                if !closed || !digits {
                    return Err("a count is written {n}, {n,} or {n,m}".into());
                }
                out += &format!("{{{count}}}");
            }
            '(' => {
                open += 1;
                out += "(?:";
            }
            ')' => {
                open = open.checked_sub(1).ok_or("')' closes nothing")?;
                out.push(c);
            }
            ']' => return Err("']' closes nothing".into()),
            '.' => out += r"[^\n\r]",
            '[' => out += &class(&mut input, 0)?,
            '\\' => out += &escaped(&mut input)?,
            _ => out += &literal(c),
        }
        repeatable = !matches!(c, '?' | '*' | '+' | '{' | '|' | '(');
    }
    if open > 0 { Err("a '(' is not closed".into()) } else { Ok(out) }
}

fn until_brace(input: &mut Input<'_>) -> (String, bool) {
    let text = std::iter::from_fn(|| input.next_if(|&c| c != '}')).collect();
    (text, input.next().is_some())
}

fn class(input: &mut Input<'_>, depth: usize) -> Result<String, String> {
    let mut out = String::from(if input.next_if_eq(&'^').is_some() { "[^" } else { "[" });
    let start = out.len();
    loop {
        match input.next().ok_or("a '[' is not closed")? {
            ']' if out.len() > start => return Ok(out + "]"),
            '-' if depth < 8 && out.len() > start && input.next_if_eq(&'[').is_some() => {
                let removed = class(input, depth + 1)?;
                input.next_if_eq(&']').ok_or("a subtraction must end its class")?;
                return Ok(format!("[{out}]--{removed}]"));
            }
            '-' if out.len() > start && input.peek() != Some(&']') => out.push('-'),
            c @ ('[' | ']') => return Err(format!("'{c}' needs a backslash inside a class")),
            '\\' => out += &escaped(input)?,
            c => out += &literal(c),
        }
    }
}

fn escaped(input: &mut Input<'_>) -> Result<String, String> {
    let c = input.next().ok_or("it ends with a backslash")?;
    let set = match c.to_ascii_lowercase() {
        _ if matches!(c, 'n' | 'r' | 't') => return Ok(format!("\\{c}")),
        _ if METACHARACTERS.contains(c) || matches!(c, '-' | '^') => return Ok(literal(c)),
        's' => r" \t\n\r".into(),
        'd' => r"\p{Nd}".into(),
        'w' => r"[^\p{P}\p{Z}\p{C}]".into(),
        'i' => NAME_START.into(),
        'c' => format!("{NAME_START}{NAME_REST}"),
        'p' if input.next_if_eq(&'{').is_some() => match until_brace(input) {
            (name, true)
                if name.len() <= 2 && name.starts_with(['L', 'M', 'N', 'P', 'Z', 'S', 'C']) =>
            {
                format!(r"\p{{{name}}}")
            }
            (name, closed) => match BLOCKS.iter().find(|(block, _)| closed && *block == name) {
                Some((_, range)) => (*range).into(),
                None => return Err(format!("\\p{{{name}}} is not supported; write the range out")),
            },
        },
        _ => return Err(format!("XSD has no escape \\{c}")),
    };
    Ok(format!("[{}{set}]", if c.is_ascii_uppercase() { "^" } else { "" }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_mean_what_xsd_says() {
        for (pattern, yes, no) in [
            ("ON|OFF", "OFF", "ONE"),
            ("^a$", "^a$", "a"),
            ("[a-z-[aeiou]]+", "xyz", "xaz"),
            (r"\w+", "é+1", "a_b"),
            (r"\i\c*", "a-1", "1a"),
            ("[a&&b~~-]+", "&~-", "c"),
            ("a.c", "a c", "a\rc"),
            (&escape("a.b(^$)"), "a.b(^$)", "axb(^$)"),
        ] {
            let compiled = Pattern::new(pattern).unwrap();
            assert!(compiled.matches(yes) && !compiled.matches(no), "{pattern}");
        }
    }

    #[test]
    fn other_dialects_are_refused() {
        for pattern in ["(?i)a", "a*?", r"\bx", r"(a)\1", "[a", "a)(b", "[z-a]", "a{,2}"] {
            assert!(Pattern::new(pattern).is_err(), "{pattern}");
        }
    }
}
