//! The binary number types that files hold.

use super::input::Input;
use super::sink::Sink;
use crate::error::Result;
use half::{bf16, f16};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Class {
    Float,
    Signed,
    Unsigned,
    /// The upper half of an `f32`.
    Brain,
    Boolean,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Number {
    class: Class,
    pub size: usize,
    big_endian: bool,
    /// The bits below and above an integer that are no part of it.
    padding: [u32; 2],
}

impl Number {
    pub const F32: Self = Self::little(Class::Float, 4);

    pub const fn little(class: Class, size: usize) -> Self {
        Self { class, size, big_endian: false, padding: [0; 2] }
    }

    pub fn new(class: Class, size: usize, big_endian: bool) -> Option<Self> {
        (matches!(size, 2 | 4 | 8) || (size == 1 && class != Class::Float))
            .then_some(Self { big_endian, ..Self::little(class, size) })
    }

    /// An integer that takes only `precision` bits, from bit `offset`.
    pub fn in_bits(self, offset: u32, precision: u32) -> Option<Self> {
        let above = (8 * self.size as u32).checked_sub(offset + precision).filter(|_| precision > 0)?;
        Some(Self { padding: [offset, above], ..self })
    }

    pub fn is_boolean(self) -> bool {
        self.class == Class::Boolean
    }

    pub fn value(self, bytes: &[u8]) -> f64 {
        let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = if self.big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) };
        let ([below, above], spare) = (self.padding, 64 - 8 * self.size as u32);
        match (self.class, self.size) {
            (Class::Float, 2) => f16::from_bits(bits as u16).into(),
            (Class::Float, 4) => f32::from_bits(bits as u32).into(),
            (Class::Float, _) => f64::from_bits(bits),
            (Class::Signed, _) => ((bits << (spare + above)) as i64 >> (spare + above + below)) as f64,
            (Class::Unsigned, _) => (bits << (spare + above) >> (spare + above + below)) as f64,
            (Class::Brain, _) => bf16::from_bits(bits as u16).into(),
            (Class::Boolean, _) => (bits != 0).into(),
        }
    }

    /// Reads as many of `rows` rows that lie end to end as are wanted, and says whether that was all.
    pub fn feed_rows(self, input: &mut Input, rows: usize, width: usize, sink: &mut Sink) -> Result<bool> {
        sink.shape(if input.is_stream() { 0 } else { rows }, width, self.is_boolean())?;
        let (wanted, mut bytes) = (sink.wanted(rows), Vec::new());
        for row in 0..wanted {
            input.read_row(row, width * self.size, &mut bytes)?;
            self.feed(&bytes, sink)?;
        }
        Ok(wanted == rows)
    }

    /// Gives `sink` one row.
    pub fn feed(self, row: &[u8], sink: &mut Sink) -> Result<()> {
        let (values, is_plain) = (row.chunks(self.size).map(|bytes| self.value(bytes)), self.padding == [0; 2]);
        match (self.class, self.size) {
            (Class::Unsigned, 1) if is_plain => sink.row(row),
            // Under Hamming distance a byte is eight bits, whatever its sign.
            (Class::Signed, 1) if is_plain && sink.reader.packs_booleans => sink.row(row),
            (Class::Signed, 1) if is_plain => sink.row::<i8>(bytemuck::cast_slice(row)),
            (Class::Float, 2) => sink.row(&Vec::from_iter(values.map(f16::from_f64))),
            _ if self == Self::F32 => sink.row(&Vec::from_iter(floats(row))),
            (class, _) => sink.wide_row(&Vec::from_iter(values), matches!(class, Class::Signed | Class::Unsigned)),
        }
    }
}

pub(super) fn floats(bytes: &[u8]) -> impl Iterator<Item = f32> {
    bytes.as_chunks().0.iter().map(|&word| f32::from_le_bytes(word))
}
