//! Splits a table into a tree of lines, and gives the words no meaning.

use super::ModelError;

/// A line, with the lines that are indented below it.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Line<'a> {
    /// Counted from 1.
    pub number: usize,
    /// The words that are none of the following.
    pub words: Vec<&'a str>,
    /// The word after `:`.
    pub base: Option<&'a str>,
    /// The word after `via`.
    pub via: Option<&'a str>,
    /// Whether it has the word `abstract`.
    pub is_abstract: bool,
    /// The numbers after `#`.
    pub ids: Vec<u32>,
    pub children: Vec<Line<'a>>,
    indent: usize,
}

pub(super) fn parse(text: &str) -> Result<Vec<Line<'_>>, ModelError> {
    let mut lines = Vec::new();
    for (number, text) in (1..).zip(text.lines()) {
        if !text.trim().is_empty() && !text.trim().starts_with("//") {
            let line = Line::parse(number, text).ok_or_else(|| ModelError::Syntax.at(number))?;
            line.append_to(&mut lines);
        }
    }
    Ok(lines)
}

impl<'a> Line<'a> {
    fn parse(number: usize, text: &'a str) -> Option<Self> {
        let indent = text.len() - text.trim_start().len();
        let mut line = Self { number, indent, ..Self::default() };
        let (words, ids) = text.split_once('#').unwrap_or((text, ""));
        let mut words = words.split_whitespace();
        while let Some(word) = words.next() {
            match word {
                ":" => line.base = Some(words.next()?),
                "via" => line.via = Some(words.next()?),
                "abstract" => line.is_abstract = true,
                _ => line.words.push(word),
            }
        }
        for run in ids.split_whitespace() {
            let (first, last) = run.split_once('-').unwrap_or((run, run));
            line.ids.extend(first.parse::<u32>().ok()?..=last.parse().ok()?);
        }
        Some(line)
    }

    fn append_to(self, lines: &mut Vec<Self>) {
        match lines.last_mut() {
            Some(above) if above.indent < self.indent => self.append_to(&mut above.children),
            _ => lines.push(self),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indentation_makes_the_tree() {
        let lines =
            parse("// remark\na : B #1 4-6\n  b via C\n      c\n\n  d\ne abstract").unwrap();
        let [a, e] = &lines[..] else { panic!("{lines:?}") };
        assert_eq!((a.base, &a.ids[..]), (Some("B"), &[1, 4, 5, 6][..]));
        let [b, d] = &a.children[..] else { panic!("{a:?}") };
        assert_eq!((b.via, &b.children[0].words[..], d.number), (Some("C"), &["c"][..], 6));
        assert!(e.is_abstract && e.words == ["e"]);
    }
}
