//! Fills settings from a table, once that has been held against their schema.
//!
//! This is where all tolerance is: keys and words match whatever their letter case and with `-` and
//! `_` alike, text loses the blanks around it, and one item may stand for a list.

use pnrt_profiles::config::{Invalid, Result, number, whole};
use serde::de::DeserializeOwned;
use serde_json::Value as Json;
use toml::{Table, Value};

pub(super) const SAVE_AS_UTF_8: &str = "save the file as UTF-8";

/// The settings in `table`, whose schema is [theirs](super::json_schema::of).
pub(super) fn settings<T: DeserializeOwned>(table: Table, schema: &Json) -> Result<T> {
    let settings = conform(table.into(), schema)?.try_into();
    settings.map_err(|error| Invalid::table(error.message(), "see `pnrt schema`"))
}

/// The value of a key in a table that has not been read yet.
pub(super) fn find<'a>(table: &'a Table, key: &str) -> Option<&'a Value> {
    table.iter().find(|(other, _)| normal(other) == key).map(|(_, value)| value)
}

/// A key as its field is spelt.
pub(super) fn normal(word: &str) -> String {
    word.trim().to_lowercase().replace(['-', ' '], "_")
}

/// What one of some words stands for. Blanks in the word do not count, and `4..20` is `4-20`.
pub(super) fn choose<T: Copy>(word: &str, choices: &[(&str, T)]) -> Result<T> {
    let tight = word.replace(' ', "").replace("...", "-").replace("..", "-");
    let spellings = [normal(word), normal(&tight.replace(['…', '–'], "-").replace('±', "+-"))];
    // A vendor's IDs may differ in spelling alone.
    let exact = choices.iter().find(|choice| choice.0 == word);
    let found = exact.or_else(|| choices.iter().find(|it| spellings.contains(&normal(it.0))));
    let unknown = || Invalid::value("is unknown", suggest(word, choices.iter().map(|it| it.0)));
    found.map(|choice| choice.1).ok_or_else(unknown)
}

/// Refuses the first key of `table` that is not `known`.
pub(super) fn check_keys(table: &Table, known: &[&str]) -> Result<()> {
    match table.keys().find(|key| !known.contains(&&*normal(key))) {
        Some(key) => Err(Invalid::unknown(key, suggest(key, known.iter().copied()))),
        None => Ok(()),
    }
}

/// The keys that a table with this schema can have.
pub(super) fn keys(schema: &Json) -> impl Iterator<Item = &str> {
    schema["properties"].as_object().into_iter().flat_map(|it| it.keys()).map(String::as_str)
}

/// Suggests the word that was meant, or else lists them all.
fn suggest<'a>(wrong: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    match pnrt_text::did_you_mean(&format!("{wrong:.255}"), known.clone()) {
        Some(word) => format!("did you mean `{word}`?"),
        None => format!("use one of: {}", Vec::from_iter(known).join(", ")),
    }
}

/// The value as serde expects it.
fn conform(value: Value, schema: &Json) -> Result<Value> {
    if let Some(choices) = schema["anyOf"].as_array() {
        let suiting = choices.iter().find(|choice| has_type(&value, choice));
        return conform(value, suiting.or(choices.first()).unwrap_or_default());
    }
    if let Some(words) = schema["enum"].as_array() {
        let choices = Vec::from_iter(words.iter().filter_map(Json::as_str).map(|it| (it, it)));
        return choose(value.as_str().unwrap_or_default(), &choices).map(Value::from);
    }
    let bound = |key: &str| schema[key].as_f64();
    let numbers =
        bound("minimum").unwrap_or(-f64::INFINITY)..=bound("maximum").unwrap_or(f64::INFINITY);
    let integers = *numbers.start() as i64..=*numbers.end() as i64;
    let unquoted = |noun: &str| match bound("minimum").zip(bound("maximum")) {
        Some((min, max)) => format!("write {noun} from {min} to {max}, without quotes"),
        None => format!("write {noun}, without quotes"),
    };
    match (schema["type"].as_str().unwrap_or_default(), value) {
        ("object", Value::Table(table)) => conform_table(table, schema).map(Value::from),
        ("object", _) => Err(Invalid::value("is not a table", "write it as `{ key = value }`")),
        ("array", Value::Array(items)) => conform_list(items, schema),
        ("array", item) => conform_list(vec![item], schema),
        ("string", Value::String(text)) if schema["contentEncoding"].is_string() => Ok(text.into()),
        ("string", Value::String(text)) => line(&text).map(Value::from),
        ("string", _) => Err(Invalid::value("is not text", "put it in quotes")),
        ("integer", Value::Integer(value)) => whole(value, integers).map(Value::from),
        ("integer", _) => Err(Invalid::value("is not a whole number", unquoted("a whole number"))),
        ("number", Value::Integer(value)) => number(value as f64, numbers).map(Value::from),
        ("number", Value::Float(value)) if !value.is_finite() => {
            Err(Invalid::value("is out of range", "write a finite number"))
        }
        ("number", Value::Float(value)) => number(value, numbers).map(Value::from),
        ("number", _) => Err(Invalid::value("is not a number", unquoted("a number"))),
        ("boolean", value) if !value.is_bool() => {
            Err(Invalid::value("is neither true nor false", "write one of them, without quotes"))
        }
        (_, value) => Ok(value),
    }
}

fn has_type(value: &Value, schema: &Json) -> bool {
    match value {
        Value::Table(_) => schema["type"] == "object",
        Value::Float(_) => schema["type"] == "number",
        _ => schema["type"] == value.type_str(),
    }
}

fn conform_table(table: Table, schema: &Json) -> Result<Table> {
    // Such are the modules, until their `type` is known.
    if schema["additionalProperties"] != false {
        return Ok(table);
    }
    check_keys(&table, &Vec::from_iter(keys(schema)))?;
    let mut conformed = Table::new();
    for (written, value) in table {
        let key = normal(&written);
        let value = match conformed.contains_key(&key) {
            true => Err(Invalid::table(format!("`{written:.80}` is set twice"), "remove one")),
            false => conform(value, &schema["properties"][&key]),
        };
        conformed.insert(key, value.map_err(|invalid| invalid.at(&*written))?);
    }
    Ok(conformed)
}

fn conform_list(items: Vec<Value>, schema: &Json) -> Result<Value> {
    let count = items.len() as u64;
    match (schema["minItems"].as_u64(), schema["maxItems"].as_u64()) {
        (Some(least), Some(most)) if least == most && count != most => {
            let remedy = "write them in brackets, as in [0, 100]";
            return Err(Invalid::value(format!("does not have {most} values"), remedy));
        }
        (_, Some(most)) if count > most => {
            return Err(Invalid::value(format!("has more than {most} entries"), "use fewer"));
        }
        _ => {}
    }
    let item = |(at, item): (usize, _)| conform(item, &schema["items"]).map_err(|it| it.at(at));
    items.into_iter().enumerate().map(item).collect::<Result<Vec<_>>>().map(Value::from)
}

/// One line of text, without blanks around it.
fn line(text: &str) -> Result<&str> {
    let text = text.trim();
    if text.contains(char::REPLACEMENT_CHARACTER) {
        Err(Invalid::value("is not UTF-8", SAVE_AS_UTF_8))
    } else if text.contains(|c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}')) {
        Err(Invalid::value("has a control character", "remove it; a backslash is written \\\\"))
    } else if text.chars().count() > 255 {
        Err(Invalid::value("has more than 255 characters", "shorten it"))
    } else {
        Ok(text)
    }
}
