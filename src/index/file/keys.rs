//! The keys section: a key for each live id, in the order of the ids.

use crate::index::{Ids, Key, Keys};

/// A text starts with its length, and a number with one of these.
const NUMBER: u32 = u32::MAX;
const NEGATIVE: u32 = u32::MAX - 1;

pub(super) fn encode(keys: &Keys) -> Vec<u8> {
    let mut bytes = Vec::new();
    keys.iter().for_each(|key| push_key(key, &mut bytes));
    bytes
}

pub(crate) fn push_key(key: &Key, bytes: &mut Vec<u8>) {
    match key {
        Key::Number(number) => bytes.extend(NUMBER.to_le_bytes().into_iter().chain(number.to_le_bytes())),
        Key::Negative(number) => bytes.extend(NEGATIVE.to_le_bytes().into_iter().chain(number.to_le_bytes())),
        Key::Text(text) => bytes.extend((text.len() as u32).to_le_bytes().into_iter().chain(text.bytes())),
    }
}

pub(super) fn decode(mut bytes: &[u8], ids: &Ids) -> Option<Keys> {
    if bytes.is_empty() {
        return Some(Keys::default());
    }
    let keys: Keys = ids.live().map(|(id, _)| Some((id, take_key(&mut bytes)?))).collect::<Option<_>>()?;
    (bytes.is_empty() && keys.are_distinct()).then_some(keys)
}

/// Takes one key off the front, if it is there whole.
pub(crate) fn take_key(bytes: &mut &[u8]) -> Option<Key> {
    match u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?) {
        NUMBER => Some(u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?).into()),
        NEGATIVE => Some(Key::Negative(i64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?))),
        len => Some(str::from_utf8(bytes.split_off(..len as usize)?).ok()?.into()),
    }
}
