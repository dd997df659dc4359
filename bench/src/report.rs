//! The results as tables on standard output, and as files. These are whole after each part, so a
//! run that is cut short keeps what it has.

use std::fs;
use std::path::{Path, PathBuf};

use pnrt_bench::{Result, verdict};
use serde_json::{Map, Value, json};

pub struct Report {
    folder: PathBuf,
    text: String,
    json: Map<String, Value>,
    targets: Vec<Value>,
}

impl Report {
    pub fn new(folder: &Path) -> Result<Self> {
        fs::create_dir_all(folder).map_err(|error| {
            format!("cannot make {}: {error}; name another --out", folder.display())
        })?;
        Ok(Self {
            folder: folder.into(),
            text: String::new(),
            json: Map::new(),
            targets: Vec::new(),
        })
    }

    /// Adds a table. `columns` are its keys in JSON, each with its heading; one without a heading
    /// is in JSON alone.
    pub fn table(
        &mut self,
        key: &str,
        title: &str,
        columns: &[(&str, &str)],
        rows: &[Vec<Value>],
    ) -> Result<()> {
        let line = |cells: Vec<String>| {
            let shown = cells.into_iter().zip(columns).filter(|(_, column)| !column.1.is_empty());
            shown.map(|(cell, _)| format!("| {cell} ")).collect::<String>() + "|\n"
        };
        let mut text = format!("\n## {title}\n\n");
        text += &line(columns.iter().map(|column| column.1.into()).collect());
        text += &line(vec!["---".into(); columns.len()]);
        text.extend(rows.iter().map(|row| line(row.iter().map(cell).collect())));
        let object = |row: &Vec<Value>| {
            Value::from_iter(columns.iter().map(|column| column.0).zip(row.iter().cloned()))
        };
        self.json.insert(key.into(), rows.iter().map(object).collect());
        self.add(&(text + "\n"))
    }

    /// Adds a target, with the figures that decide it.
    pub fn target(&mut self, what: &str, figures: &str, holds: bool) -> Result<()> {
        self.targets.push(json!({ "what": what, "figures": figures, "holds": holds }));
        self.json.insert("targets".into(), self.targets.clone().into());
        self.add(&format!("- {}: {what}: {figures}\n", verdict(holds)))
    }

    pub fn all_hold(&self) -> bool {
        self.targets.iter().all(|target| target["holds"] == true)
    }

    pub fn file(&self, name: &str, content: &str) -> Result<()> {
        let path = self.folder.join(name);
        Ok(fs::write(&path, content)
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?)
    }

    fn add(&mut self, text: &str) -> Result<()> {
        print!("{text}");
        self.text += text;
        self.file("results.md", &self.text)?;
        self.file("results.json", &serde_json::to_string(&self.json)?)
    }
}

/// A pair of numbers is a range.
fn cell(value: &Value) -> String {
    match (value, value.as_f64()) {
        (Value::Null, _) => String::new(),
        (Value::String(text), _) => text.replace('|', "\\|"),
        (Value::Array(ends), _) => Vec::from_iter(ends.iter().map(cell)).join(" to "),
        (_, Some(number)) if value.is_f64() => figure(number),
        _ => value.to_string(),
    }
}

/// Three digits are as many as a measurement here has.
pub fn figure(number: f64) -> String {
    let decimals = [100.0, 10.0].iter().filter(|&&bound| number.abs() < bound).count();
    format!("{number:.decimals$}")
}

/// The least and the most.
pub fn spread(values: impl IntoIterator<Item = f64>) -> Value {
    let ends = values.into_iter().fold((f64::NAN, f64::NAN), |(a, b), x| (a.min(x), b.max(x)));
    json!([ends.0, ends.1])
}
