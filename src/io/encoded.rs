//! Vectors as raw bytes or base64. Neither says the type of its values.

use super::columns::{Kind, commonest};
use super::number::{Class, Number, floats};
use crate::error::{Error, Result, parse_name};

/// Bytes are taken for `f32` only if they give this many values, all of these sizes. A hash all but never does.
const FEWEST_VALUES: usize = 8;
const USUAL_SIZES: std::ops::Range<f32> = 1e-12..1e6;

/// The type of the values in raw bytes or base64, lowest byte first. It parses from its name, such as `bf16`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dtype(Number);

impl std::str::FromStr for Dtype {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let name = parse_name("dtype", name, &["f64", "f32", "f16", "bf16", "i8", "u8"])?;
        Ok(Self(match name {
            "bf16" => Number::little(Class::Brain, 2),
            "i8" => Number::little(Class::Signed, 1),
            "u8" => Number::little(Class::Unsigned, 1),
            _ => Number::little(Class::Float, name[1..].parse().map_or(4, |bits: usize| bits / 8)),
        }))
    }
}

pub(super) fn base64(cell: &str) -> Option<Vec<u8>> {
    base64::Engine::decode(&base64::engine::general_purpose::STANDARD, cell).ok()
}

/// Without a `dtype` the values are `f32`.
pub(super) fn push(bytes: &[u8], dtype: Option<Dtype>, out: &mut Vec<f64>) -> Option<()> {
    let number = dtype.map_or(Number::F32, |dtype| dtype.0);
    let is_whole = !bytes.is_empty() && bytes.len().is_multiple_of(number.size);
    is_whole.then(|| out.extend(bytes.chunks(number.size).map(|bytes| number.value(bytes))))
}

/// The kind of a column, if most of its cells are vectors. Without a `dtype` they must plainly be of `f32`.
pub(super) fn kind(cells: &[impl AsRef<[u8]>], dtype: Option<Dtype>) -> Option<Kind> {
    let is_usual = |value: f32| value == 0.0 || USUAL_SIZES.contains(&value.abs());
    let (size, cells) = (dtype.map_or(4, |dtype| dtype.0.size), cells.iter().map(AsRef::as_ref));
    let is_vector = |cell: &&[u8]| cell.len() >= FEWEST_VALUES * size && cell.len().is_multiple_of(size);
    let vectors = cells.clone().filter(is_vector).filter(|cell| dtype.is_some() || floats(cell).all(is_usual));
    let lengths = Vec::from_iter(vectors.clone().map(|cell| cell.len() / size));
    let words = Vec::from_iter(vectors.flat_map(floats).map(f32::to_bits));
    let lists = Kind::Lists { len: Some(commonest(lengths.iter().copied())), of_booleans: false, are_encoded: true };
    (2 * lengths.len() > cells.len() && (dtype.is_some() || are_f32(&words))).then_some(lists)
}

/// The low half of an `f32` is the end of its fraction, and so is noise or zero. In a pair of 16-bit floats it is a number
/// of the same size as the high half. And an `f64` of few digits leaves every other word zero.
fn are_f32(words: &[u32]) -> bool {
    /// One power of two in an `f16`, and eight in a `bf16`.
    const SLACK: u32 = 0x400;
    let set = words.iter().filter(|&&word| f32::from_bits(word) != 0.0);
    let high = set.clone().map(|word| word >> 16 & 0x7fff);
    let sizes = high.clone().min().unwrap_or(0).saturating_sub(SLACK)..=high.max().unwrap_or(0) + SLACK;
    let alike = set.clone().filter(|&word| sizes.contains(&(word & 0x7fff))).count();
    5 * alike <= 3 * set.clone().count() && (set.count() == 0 || words.iter().step_by(2).any(|&word| word != 0))
}
