//! The JSON Schema of settings, which schemars derives from their structs.

use schemars::generate::SchemaSettings;
use schemars::transform::{RecursiveTransform, transform_subschemas};
use schemars::{JsonSchema, Schema, json_schema};
use serde_json::{Map, Value as Json, json};

/// The schema that a table is [read](super::read) by.
pub(super) fn of<T: JsonSchema>() -> Json {
    let settings = SchemaSettings::draft07().with(|it| it.inline_subschemas = true);
    let generator = settings.with_transform(RecursiveTransform(simplify)).into_generator();
    let mut schema = generator.into_root_schema_for::<T>();
    for key in ["$schema", "title"] {
        schema.remove(key);
    }
    schema.into()
}

/// The same for editors, which have to be told that one item may stand for a list.
pub(super) fn publish(schema: Json, title: &str) -> Json {
    let mut schema = Schema::try_from(schema).unwrap_or_default();
    allow_single_items(&mut schema);
    schema.insert("$schema".into(), schemars::consts::meta_schemas::DRAFT07.into());
    schema.insert("title".into(), title.into());
    schema.into()
}

/// Leaves one way to say each thing.
fn simplify(schema: &mut Schema) {
    let Some(schema) = schema.as_object_mut() else { return };
    remove_null(schema);
    // An enum has this form if its variants have comments.
    if let Some(Json::Array(variants)) = schema.remove("oneOf") {
        let words = variants.iter().flat_map(|variant| match &variant["enum"] {
            Json::Array(words) => words.as_slice(),
            _ => std::slice::from_ref(&variant["const"]),
        });
        schema.insert("enum".into(), words.cloned().collect());
        schema.insert("type".into(), "string".into());
    }
    if schema.remove("format") == Some("uint32".into()) {
        schema.entry("maximum").or_insert(u32::MAX.into());
    }
    if schema.contains_key("properties") {
        schema.insert("additionalProperties".into(), false.into());
    }
}

/// An `Option` is a key that may be missing, since TOML has no null.
fn remove_null(schema: &mut Map<String, Json>) {
    if let Some(Json::Array(choices)) = schema.get("anyOf")
        && let [Json::Object(inner), null] = &choices.clone()[..]
        && null["type"] == "null"
    {
        schema.remove("anyOf");
        for (key, value) in inner {
            schema.entry(key).or_insert(value.clone());
        }
    }
    if let Some(types) = schema.get_mut("type").filter(|it| it.is_array()) {
        *types = types[0].take();
    }
    if let Some(Json::Array(words)) = schema.get_mut("enum") {
        words.retain(|word| !word.is_null());
    }
}

fn allow_single_items(schema: &mut Schema) {
    transform_subschemas(&mut allow_single_items, schema);
    if let Some(item) = schema.get("items").filter(|_| schema.get("minItems").is_none()).cloned() {
        let description = schema.remove("description").unwrap_or(json!(""));
        *schema = json_schema!({ "description": description, "anyOf": [item, schema] });
    }
}
