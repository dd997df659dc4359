//! A tree of XML elements that is pleasant to build, and the texts that it refers to.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Write};

use quick_xml::escape::escape;

/// An element with attributes and either children or text.
#[derive(Debug)]
pub(super) struct Element {
    name: &'static str,
    attributes: Vec<(&'static str, String)>,
    children: Vec<Element>,
    text: String,
}

pub(super) fn element(name: &'static str) -> Element {
    Element { name, attributes: Vec::new(), children: Vec::new(), text: String::new() }
}

/// An element around `children`, or nothing if there are none: GSDML allows no empty lists.
pub(super) fn list(
    name: &'static str,
    children: impl IntoIterator<Item = Element>,
) -> Option<Element> {
    Some(element(name).children(children)).filter(|list| !list.children.is_empty())
}

impl Element {
    pub(super) fn with(mut self, name: &'static str, value: impl Display) -> Self {
        self.attributes.push((name, value.to_string()));
        self
    }

    pub(super) fn with_some(self, name: &'static str, value: Option<impl Display>) -> Self {
        value.into_iter().fold(self, |element, value| element.with(name, value))
    }

    pub(super) fn child(self, child: Self) -> Self {
        self.children([child])
    }

    pub(super) fn children(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.children.extend(children);
        self
    }

    pub(super) fn text(self, text: impl Display) -> Self {
        Self { text: text.to_string(), ..self }
    }

    fn write(&self, out: &mut fmt::Formatter<'_>, depth: usize) -> fmt::Result {
        let (name, indent) = (self.name, "  ".repeat(depth));
        write!(out, "{indent}<{name}")?;
        for (name, value) in &self.attributes {
            write!(out, " {name}=\"{}\"", escape(value))?;
        }
        if !self.children.is_empty() {
            out.write_str(">\n")?;
            self.children.iter().try_for_each(|child| child.write(out, depth + 1))?;
            writeln!(out, "{indent}</{name}>")
        } else if !self.text.is_empty() {
            writeln!(out, ">{}</{name}>", escape(&self.text))
        } else {
            out.write_str("/>").and_then(|()| out.write_char('\n'))
        }
    }
}

impl Display for Element {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(out, 0)
    }
}

/// The ExternalTextList: each text once, with its number.
#[derive(Debug, Default)]
pub(super) struct Texts(BTreeMap<String, usize>);

impl Texts {
    /// The TextId of `text`.
    pub(super) fn id(&mut self, text: &str) -> String {
        let next = self.0.len() + 1;
        format!("T{}", self.0.entry(text.into()).or_insert(next))
    }

    /// An element that only refers to `text`.
    pub(super) fn reference(&mut self, name: &'static str, text: &str) -> Element {
        element(name).with("TextId", self.id(text))
    }

    pub(super) fn finish(self) -> Element {
        let by_number: BTreeMap<_, _> =
            self.0.into_iter().map(|(text, number)| (number, text)).collect();
        let text = |(number, text)| {
            element("Text").with("TextId", format!("T{number}")).with("Value", text)
        };
        element("ExternalTextList")
            .child(element("PrimaryLanguage").children(by_number.into_iter().map(text)))
    }
}
