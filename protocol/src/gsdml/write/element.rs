//! XML elements that can be built in any order, and the texts that they refer to.

use std::collections::BTreeMap;
use std::fmt::Display;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesStart, BytesText, Event};

/// An element with attributes and either children or text.
#[derive(Debug)]
pub(super) struct Element {
    start: BytesStart<'static>,
    content: Vec<Event<'static>>,
}

pub(super) fn element(name: &'static str) -> Element {
    Element { start: BytesStart::new(name), content: Vec::new() }
}

/// An element around `children`, or nothing if there are none: GSDML allows no empty lists.
pub(super) fn list(
    name: &'static str,
    children: impl IntoIterator<Item = Element>,
) -> Option<Element> {
    Some(element(name).children(children)).filter(|list| !list.content.is_empty())
}

impl Element {
    pub(super) fn with(mut self, name: &str, value: impl Display) -> Self {
        self.start.push_attribute((name, value.to_string().as_str()));
        self
    }

    pub(super) fn with_some(self, name: &str, value: Option<impl Display>) -> Self {
        value.into_iter().fold(self, |element, value| element.with(name, value))
    }

    pub(super) fn child(self, child: Self) -> Self {
        self.children([child])
    }

    pub(super) fn children(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.content.extend(children.into_iter().flat_map(Self::into_events));
        self
    }

    pub(super) fn text(self, text: &'static str) -> Self {
        Self { content: vec![Event::Text(BytesText::new(text))], ..self }
    }

    pub(super) fn into_document(self) -> Vec<u8> {
        let mut writer = Writer::new_with_indent(Vec::new(), b' ', 2);
        let declaration = Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None));
        // Writing to memory cannot fail.
        _ = [declaration]
            .into_iter()
            .chain(self.into_events())
            .try_for_each(|it| writer.write_event(it));
        writer.get_mut().push(b'\n');
        writer.into_inner()
    }

    fn into_events(self) -> Vec<Event<'static>> {
        if self.content.is_empty() {
            return vec![Event::Empty(self.start)];
        }
        let end = Event::End(self.start.to_end().into_owned());
        [Event::Start(self.start)].into_iter().chain(self.content).chain([end]).collect()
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
