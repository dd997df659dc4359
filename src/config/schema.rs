//! How a table declares its keys, and the JSON Schema that follows from that.

use serde_json::{Map, Value as Json, json};

/// A key's name, its value's shape, and a line for editors to show.
pub(super) type Key = (&'static str, Shape, &'static str);

/// What a value looks like. Its range, which often depends on other keys, is up to its reader.
#[derive(Clone, Copy)]
pub(super) enum Shape {
    Flag,
    Text,
    Integer,
    Number,
    /// One of the choices that its reader takes.
    Word(&'static dyn Words),
    /// A table with the keys of these groups.
    Inner(&'static [&'static [Key]]),
    /// A list. One item may stand without brackets.
    List(&'static Shape),
    Either(&'static [Shape]),
}

/// Rows that begin with a word.
pub(super) trait Words {
    fn words(&self) -> Vec<&str>;
}

impl<T, const N: usize> Words for [(&str, T); N] {
    fn words(&self) -> Vec<&str> {
        self.iter().map(|row| row.0).collect()
    }
}

impl<T, U, const N: usize> Words for [(&str, T, U); N] {
    fn words(&self) -> Vec<&str> {
        self.iter().map(|row| row.0).collect()
    }
}

impl Shape {
    fn schema(self) -> Json {
        match self {
            Self::Flag => json!({ "type": "boolean" }),
            Self::Text => json!({ "type": "string" }),
            Self::Integer => json!({ "type": "integer" }),
            Self::Number => json!({ "type": "number" }),
            Self::Word(choices) => json!({ "type": "string", "enum": choices.words() }),
            Self::Inner(groups) => {
                let keys = groups.iter().copied().flatten().map(|&(name, shape, description)| {
                    let mut schema = shape.schema();
                    schema["description"] = description.into();
                    (name.into(), schema)
                });
                let keys: Map<_, _> = keys.collect();
                json!({ "type": "object", "properties": keys, "additionalProperties": false })
            }
            Self::List(item) => {
                json!({ "anyOf": [item.schema(), { "type": "array", "items": item.schema() }] })
            }
            Self::Either(shapes) => {
                json!({ "anyOf": Vec::from_iter(shapes.iter().map(|shape| shape.schema())) })
            }
        }
    }
}

/// The schema of a file with the keys of these groups.
pub(super) fn document(title: &str, groups: &'static [&'static [Key]]) -> Json {
    let mut schema = Shape::Inner(groups).schema();
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = title.into();
    schema
}
