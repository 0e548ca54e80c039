//! JSON. Each record is a list of numbers, or an object whose fields are columns, however deep they lie.

mod records;

use super::columns::{CHOOSE, Choice, Column, Kind, SNIFFED_BYTES, SNIFFED_ROWS};
use super::folders::in_natural_order;
use super::input::Input;
use super::sink::Sink;
use super::text::{cell, decoded};
use super::{Dtype, malformed};
use crate::error::Result;
use serde_json::Value;
use std::collections::BTreeMap;

/// No record has a use for longer paths, and each field under them would repeat them.
const LONGEST_PATH: usize = 256;

/// A line's number, and its fields by their dotted paths.
type Record = (usize, BTreeMap<String, Value>);

pub(super) fn read(input: Input, sink: &mut Sink) -> Result<()> {
    let mut lines = records::records(decoded(input)?);
    let (mut first, mut bytes) = (Vec::new(), 0);
    while first.len() < SNIFFED_ROWS
        && bytes < SNIFFED_BYTES
        && let Some(line) = lines.next().transpose()?
    {
        bytes += line.1.len();
        first.push(parse(line)?);
    }
    let (choice, mut values) = (Choice::new(columns(&first, sink.reader.dtype), sink)?, Vec::new());
    let name = |at: usize| choice.columns[at].name.as_deref().unwrap_or_default();
    let parent = |&at: &usize| name(at).rsplit_once('.').map(|(parent, _)| parent);
    if sink.selection.columns.is_empty()
        && let Some(&other) = choice.vector.iter().find(|at| parent(at) != parent(&choice.vector[0]))
    {
        refuse!("{:?} and {:?} are in different objects; {CHOOSE}", name(choice.vector[0]), name(other));
    }
    let mut records = first.into_iter().map(Ok).chain(lines.map(|line| parse(line?)));
    while !sink.is_full()
        && let Some((line, fields)) = records.next().transpose()?
    {
        let field = |at: usize| fields.get(name(at)).unwrap_or(&Value::Null);
        let push = |at: usize, out: &mut _| {
            let problem = || format!("is {:.40}, which is not all numbers", field(at).to_string());
            push_numbers(field(at), sink.reader.dtype, out).ok_or_else(problem)
        };
        choice.gather(&mut values, push).map_err(|problem| sink.fault(format!("on line {line}, {problem}")))?;
        match choice.key.map(field) {
            Some(Value::String(key)) => sink.key(key)?,
            Some(Value::Number(key)) if !key.is_f64() => sink.key(&key.to_string())?,
            Some(_) => return Err(sink.fault(format!("on line {line}, the key is neither text nor an integer"))),
            None => {}
        }
        sink.wide_row(&values, false)?;
    }
    Ok(())
}

/// The parser refuses nesting deeper than 128.
fn parse((line, text): (usize, String)) -> Result<Record> {
    let value = serde_json::from_str(&text).map_err(|error| {
        let cause = error.to_string().replace(" at line 1 ", " at ");
        malformed(format!("line {line} is not one whole JSON value: {cause}"))
    })?;
    let mut fields = BTreeMap::new();
    flatten(String::new(), value, &mut fields);
    Ok((line, fields))
}

fn flatten(path: String, value: Value, fields: &mut BTreeMap<String, Value>) {
    let inner = |name: &str| if path.is_empty() { name.to_string() } else { format!("{path}.{name}") };
    match value {
        _ if path.len() > LONGEST_PATH => drop(fields.insert(path, Value::Null)),
        Value::Object(members) => members.into_iter().for_each(|(name, value)| flatten(inner(&name), value, fields)),
        // An embedding service wraps its answer in a list of one.
        Value::Array(mut items) if matches!(items[..], [Value::Object(_) | Value::Array(_)]) => {
            flatten(inner("0"), items.remove(0), fields)
        }
        value => drop(fields.insert(path, value)),
    }
}

fn push_numbers(value: &Value, dtype: Option<Dtype>, out: &mut Vec<f64>) -> Option<()> {
    let number =
        |value: &Value| value.as_f64().or(value.as_bool().map(f64::from)).or_else(|| value.as_str()?.parse().ok());
    match value {
        Value::Array(items) => items.iter().try_for_each(|item| number(item).map(|number| out.push(number))),
        // PostgreSQL puts a pgvector into JSON as text.
        Value::String(text) => cell::push_list(text, dtype, out),
        value => number(value).map(|number| out.push(number)),
    }
}

fn columns(records: &[Record], dtype: Option<Dtype>) -> Vec<Column> {
    let mut values = BTreeMap::<&str, Vec<&Value>>::new();
    for (name, value) in records.iter().flat_map(|(_, fields)| fields) {
        values.entry(name).or_default().extend(Some(value).filter(|value| !value.is_null()));
    }
    let mut columns = Vec::from_iter(values.into_iter().map(|(name, values)| column(name, &values, dtype)));
    // An object's fields have no order, so `f2` is put before `f10`.
    columns.sort_by_cached_key(|column| column.name.as_deref().map(in_natural_order));
    columns
}

fn column(name: &str, values: &[&Value], dtype: Option<Dtype>) -> Column {
    let texts = Vec::from_iter(values.iter().filter_map(|value| value.as_str()));
    let length = |value: &&Value| {
        let mut numbers = Vec::new();
        value.is_array().then(|| push_numbers(value, dtype, &mut numbers))?.map(|()| numbers.len())
    };
    let lengths = Vec::from_iter(values.iter().filter_map(length));
    let lists = lengths.iter().any(|&len| len > 0).then(|| Kind::lists(&lengths, values[0][0].is_boolean()));
    let scalar = values.iter().find(|value| value.is_number() || value.is_boolean());
    let counts_rows = values.len() > 2 && cell::counts_up(values.iter().map(|value| value.as_f64()));
    let (kind, unread_bytes) = match (lists.or_else(|| cell::lists(&texts, dtype)), scalar) {
        (Some(lists), _) => (lists, 0),
        (_, None) if values.iter().any(|value| has_fraction(&value[0])) => {
            (Kind::Nested, values.iter().map(|value| value.to_string().len()).min().unwrap_or(0))
        }
        (_, None) => (Kind::Other, cell::unread_bytes(&texts)),
        (_, Some(Value::Bool(_))) => (Kind::Booleans, 0),
        _ if values.iter().any(|value| value.is_f64()) => (Kind::Reals { has_fractions: true }, 0),
        _ => (Kind::Integers { counts_rows, is_zero: values.iter().all(|&value| value == 0) }, 0),
    };
    Column { name: Some(name.into()), kind, unread_bytes }
}

/// Whether anything in a value could be part of a vector, as offsets and tags cannot.
fn has_fraction(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_fraction),
        Value::Object(members) => members.values().any(has_fraction),
        Value::String(text) => cell::count_numbers(text) > 0 && text.parse::<f64>().is_err(),
        value => value.is_f64(),
    }
}
