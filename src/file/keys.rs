//! A key as bytes.

use crate::query::Key;

/// A text starts with its length, and a number with one of these.
const NUMBER: u32 = u32::MAX;
const NEGATIVE: u32 = u32::MAX - 1;

pub fn push_key(key: &Key, bytes: &mut Vec<u8>) {
    match key {
        Key::Number(number) => bytes.extend(NUMBER.to_le_bytes().into_iter().chain(number.to_le_bytes())),
        Key::Negative(number) => bytes.extend(NEGATIVE.to_le_bytes().into_iter().chain(number.to_le_bytes())),
        Key::Text(text) => bytes.extend((text.len() as u32).to_le_bytes().into_iter().chain(text.bytes())),
    }
}

/// Takes one key off the front, if it is there whole.
pub fn take_key(bytes: &mut &[u8]) -> Option<Key> {
    match u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?) {
        NUMBER => Some(u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?).into()),
        NEGATIVE => Some(Key::Negative(i64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?))),
        len => Some(str::from_utf8(bytes.split_off(..len as usize)?).ok()?.into()),
    }
}
