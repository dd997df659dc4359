//! XML as a tree of elements and attributes. GSDML keeps nothing of use in text nodes.
//!
//! roxmltree cannot keep the reader's limits: it does not count attributes, takes quadratic time for
//! those of one element, and cannot stop at the one element that tells which device a file is for.

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::{Error, Result};
use crate::gsdml::Numbers;

const ROOT: &str = "ISO15745Profile";
const MAX_DEPTH: usize = 64;
const MAX_NODES: usize = 4_000_000;

/// An element. Names are without their namespace prefix.
#[derive(Debug)]
pub(super) struct Node {
    /// Its name, and then the name and value of each attribute. A large file has millions of these,
    /// which would take several times their size in allocations of their own.
    words: Box<str>,
    /// Where each of them ends.
    ends: Box<[u32]>,
    line: usize,
    children: Vec<Node>,
}

/// The root element, or the first element called `wanted` without its children.
pub(super) fn parse(text: &str, wanted: Option<&str>) -> Result<Node> {
    let is_blank = |c: char| c.is_whitespace() || "\0\u{1A}\u{FEFF}".contains(c);
    let text = text.trim_end_matches(is_blank);
    if !text.trim_start_matches(is_blank).starts_with('<') {
        return Err(Error::not_xml(text));
    }
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let mut lines = Lines { text, offset: 0, line: 1 };
    let (mut open, mut room) = (Vec::<Node>::new(), MAX_NODES);
    loop {
        let line = lines.at(reader.buffer_position() as usize);
        let is_whole = || text.ends_with(&format!("{ROOT}>"));
        match reader.read_event() {
            Ok(Event::Start(start)) => {
                let name = start.local_name();
                if open.is_empty() && name.as_ref() != ROOT {
                    return Err(Error::other_xml(name.as_ref()));
                }
                let node = Node::new(&start, line, &mut room)?;
                if Some(node.name()) == wanted {
                    return Ok(node);
                }
                if open.len() == MAX_DEPTH {
                    return Err(Error::Limit("64 levels of elements"));
                }
                open.push(node);
            }
            Ok(Event::End(_)) => match (open.pop(), open.last_mut()) {
                (Some(mut node), Some(parent)) => {
                    node.children.shrink_to_fit();
                    parent.children.push(node);
                }
                (root, _) => return root.ok_or(Error::NotXml),
            },
            Ok(Event::DocType(declaration)) if declaration.contains("<!ENTITY") => {
                return Err(Error::Entities);
            }
            Ok(Event::Eof) | Err(quick_xml::Error::Syntax(_)) if !is_whole() => {
                return Err(Error::CutOff { line: lines.at(text.len()) });
            }
            Ok(Event::Eof) => {
                return Err(Error::Faulty { line, cause: "an element is open".into() });
            }
            Err(error) => return Err(Error::Faulty { line, cause: format!("{error:.200}") }),
            Ok(_) => {}
        }
    }
}

/// Counts lines in one pass, however they end.
struct Lines<'a> {
    text: &'a str,
    offset: usize,
    line: usize,
}

impl Lines<'_> {
    fn at(&mut self, offset: usize) -> usize {
        let bytes = self.text.as_bytes();
        let is_end = |&at: &usize| {
            bytes[at] == b'\n' || bytes[at] == b'\r' && bytes.get(at + 1) != Some(&b'\n')
        };
        self.line += (self.offset..offset.min(bytes.len())).filter(is_end).count();
        self.offset = offset;
        self.line
    }
}

impl Node {
    fn new(start: &BytesStart<'_>, line: usize, room: &mut usize) -> Result<Self> {
        let faulty = |error: quick_xml::Error| Error::Faulty { line, cause: error.to_string() };
        let mut count = || {
            *room = room.checked_sub(1).ok_or(Error::Limit("4 million elements and attributes"))?;
            Ok(())
        };
        count()?;
        let (mut words, mut ends) = (String::with_capacity(start.len()), Vec::new());
        let mut add = |word: &str| {
            words.push_str(word);
            ends.push(words.len() as u32);
        };
        add(start.local_name().as_ref());
        for attribute in start.attributes().with_checks(false) {
            count()?;
            let attribute = attribute.map_err(|error| faulty(error.into()))?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(faulty)?;
            add(attribute.key.local_name().as_ref());
            add(&value);
        }
        Ok(Self { words: words.into(), ends: ends.into(), line, children: Vec::new() })
    }

    pub(super) fn name(&self) -> &str {
        &self.words[..self.ends[0] as usize]
    }

    /// The elements at the end of a `path` of names with `/` between them; `*` is any name.
    /// Here and in attributes letter case does not count, or a slip in an edit would hide an element.
    pub(super) fn all(&self, path: &str) -> Vec<&Self> {
        path.split('/').fold(vec![self], |nodes, name| {
            let children = nodes.into_iter().flat_map(|node| &node.children);
            children
                .filter(|child| name == "*" || child.name().eq_ignore_ascii_case(name))
                .collect()
        })
    }

    pub(super) fn first(&self, path: &str) -> Option<&Self> {
        self.all(path).first().copied()
    }

    /// An attribute as it is written.
    pub(super) fn raw(&self, name: &str) -> Option<&str> {
        let word = |start: u32, end: u32| &self.words[start as usize..end as usize];
        let mut attributes = self.ends.windows(3).step_by(2);
        let ends = attributes.find(|ends| word(ends[0], ends[1]).eq_ignore_ascii_case(name))?;
        Some(word(ends[1], ends[2]))
    }

    /// An attribute without blanks around it.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.raw(name).map(str::trim)
    }

    /// An attribute of the element at `path`, or nothing.
    pub(super) fn string(&self, path: &str, name: &str) -> String {
        self.first(path).and_then(|node| node.get(name)).unwrap_or_default().into()
    }

    pub(super) fn faulty(&self, cause: impl std::fmt::Display) -> Error {
        Error::Faulty { line: self.line, cause: format!("{:.60} {cause}", self.name()) }
    }

    /// What `parse` makes of an attribute that may be missing.
    pub(super) fn optional<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>> {
        let wrong = |value| self.faulty(format_args!("cannot have {name}=\"{value:.60}\""));
        self.get(name).map(|value| parse(value).ok_or_else(|| wrong(value))).transpose()
    }

    pub(super) fn required<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<T> {
        self.optional(name, parse)?.ok_or_else(|| self.faulty(format_args!("has no {name}")))
    }

    pub(super) fn flag(&self, name: &str, default: bool) -> Result<bool> {
        Ok(self.optional(name, boolean)?.unwrap_or(default))
    }

    pub(super) fn numbers(&self, name: &str) -> Result<Option<Numbers>> {
        self.optional(name, |text| ranges(text, integer).map(Numbers::from_iter))
    }
}

pub(super) fn boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}

/// Decimal, or hexadecimal after `0x`.
pub(super) fn integer<T: TryFrom<i128>>(text: &str) -> Option<T> {
    let value = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => i128::from_str_radix(digits, 16),
        None => text.parse(),
    };
    value.ok()?.try_into().ok()
}

/// A list such as `1..4 7`.
pub(super) fn ranges<T>(
    text: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Option<Vec<std::ops::RangeInclusive<T>>> {
    let range = |word: &str| {
        let (first, last) = word.split_once("..").unwrap_or((word, word));
        Some(parse(first)?..=parse(last)?)
    };
    let mut ranges = text.split_whitespace().map(range).collect::<Option<Vec<_>>>()?;
    ranges.shrink_to_fit();
    Some(ranges)
}
