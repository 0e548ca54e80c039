//! Works out a text file's delimiter, header and labels from its first lines, or says why it cannot.

use super::fields::{DELIMITERS, Row, counts_up, is_empty, is_word, number, split, starts_with_words};
use super::preamble::{leading_rows, word2vec_rows};
use crate::error::Result;
use crate::io::{Reader, malformed};

pub(super) struct Layout {
    delimiter: char,
    /// Whether every line ends with a delimiter.
    trailing: bool,
    labels: bool,
    /// Lines before the first vector.
    pub skipped: usize,
    pub width: usize,
    /// From a word2vec header.
    pub promised_rows: Option<usize>,
}

impl Layout {
    pub fn sniff(lines: &[&str], options: &Reader) -> Result<Self> {
        let delimiter = best_delimiter(lines);
        let mut rows: Vec<Row> = lines.iter().map(|line| split(line, delimiter)).collect();
        let body = &rows[rows.len() / 2..];
        let ends_empty = |row: &Row| row.len() > 1 && row[row.len() - 1].is_empty();
        let columns = commonest(body.iter().map(Vec::len));
        let trailing = body.iter().any(ends_empty) && rows.iter().filter(|row| row.len() == columns).all(ends_empty);
        rows.iter_mut().filter(|row| trailing && ends_empty(row)).for_each(|row| drop(row.pop()));
        let columns = columns - usize::from(trailing);

        let promised_rows = word2vec_rows(&rows, delimiter, columns).filter(|_| options.header != Some(false));
        let skipped = if promised_rows.is_some() { 1 } else { leading_rows(&rows, columns, options.header)? };
        let (header, data) = rows.split_at(skipped.min(rows.len()));
        if data.is_empty() {
            return Err(malformed("the file holds no row of numbers"));
        }
        let labels = match (options.labels, promised_rows) {
            (Some(labels), _) => labels,
            (None, Some(_)) => true,
            (None, None) => has_labels(header.last().filter(|row| !is_empty(row)), data, columns)?,
        };
        Ok(Self { delimiter, trailing, labels, skipped, width: columns.saturating_sub(labels.into()), promised_rows })
    }

    /// `decimal_mark` remembers whether the file has used points or commas.
    pub fn parse(
        &self,
        line: &str,
        decimal_mark: &mut Option<char>,
        out: &mut Vec<f64>,
    ) -> std::result::Result<(), String> {
        let mut row = split(line, self.delimiter);
        row.pop_if(|last| self.trailing && last.is_empty());
        let mut fields = &row[usize::from(self.labels).min(row.len())..];
        // Some of GloVe's words hold spaces.
        while self.labels && self.delimiter == ' ' && fields.len() > self.width && is_word(&fields[0]) {
            fields = &fields[1..];
        }
        if fields.len() != self.width {
            return Err(format!("expected {} numbers, found {}", self.width, fields.len()));
        }
        if is_empty(fields) {
            return Err("the row has no values; if it stands for no vector, delete it".into());
        }
        out.clear();
        for (column, field) in fields.iter().enumerate() {
            let hint = if column == 0 && !self.labels { "; if that column holds labels, say --labels yes" } else { "" };
            out.push(number(field).ok_or_else(|| format!("column {column} is {field:?}, which is no number{hint}"))?);
            let mark = field.chars().find(|letter| matches!(letter, '.' | ','));
            if mark.is_some_and(|mark| *decimal_mark.get_or_insert(mark) != mark) {
                return Err(format!("{field:?} has another decimal mark than the numbers before it"));
            }
        }
        Ok(())
    }
}

/// The delimiter that leaves the most numbers and the fewest scraps. A first field may be any label.
fn best_delimiter(lines: &[&str]) -> char {
    let score = |&delimiter: &char| -> i64 {
        let fields = lines[lines.len() / 2..].iter().flat_map(|line| split(line, delimiter).into_iter().skip(1));
        fields
            .map(|field| {
                if number(&field).is_some() {
                    2
                } else if field.is_empty() {
                    1
                } else {
                    -3
                }
            })
            .sum()
    };
    DELIMITERS.into_iter().rev().max_by_key(score).unwrap_or(' ')
}

fn commonest(counts: impl Iterator<Item = usize> + Clone) -> usize {
    counts.clone().max_by_key(|&count| counts.clone().filter(|&other| other == count).count()).unwrap_or(0)
}

fn has_labels(header: Option<&Row>, data: &[Row], columns: usize) -> Result<bool> {
    if starts_with_words(data) {
        return Ok(true);
    }
    let firsts = data.iter().map(|row| row.first().map_or("", |first| &**first));
    let name = header.filter(|header| header.len() == columns).map(|header| header[0].to_lowercase());
    let is_id =
        |name: &str| ["id", "idx", "index", "label", "key", "row", "class"].contains(&name) || name.ends_with("_id");
    let cause = match name.as_deref() {
        _ if columns < 2 => return Ok(false),
        Some(name) if name.is_empty() || name.starts_with("unnamed") => "has no name, like a pandas index",
        Some(name) if is_id(name) => "has the name of a label",
        None if columns > 2
            && header.is_some_and(|header| header.len() + 1 == columns)
            && counts_up(firsts.clone()) =>
        {
            "has no name, like R's row names"
        }
        _ if data.len() > 2 && counts_up(firsts) => "counts the rows, like an index",
        _ => return Ok(false),
    };
    Err(malformed(format!("the first column {cause}; say --labels yes to skip it, or --labels no to keep it")))
}
