//! Timing a short piece of work on a noisy machine, and the fastest that such work could be.

use crate::error::Result;
use crate::kernel::{CACHE_LINE, Cpu};
use std::hint::black_box;
use std::time::{Duration, Instant};

const ROUNDS: usize = 16;
const ROUND: Duration = Duration::from_millis(3);

/// The seconds for one call, in the fastest of several rounds, since noise only ever slows one down.
/// `work` gets the number of calls so far.
pub(super) fn fastest(work: &mut dyn FnMut(usize) -> Result<()>) -> Result<f64> {
    let (mut done, mut calls, mut rounds, mut least) = (0, 1, 0, f64::INFINITY);
    while rounds < ROUNDS {
        let start = Instant::now();
        (done..done + calls).try_for_each(&mut *work)?;
        let elapsed = start.elapsed();
        done += calls;
        if elapsed < ROUND / 2 {
            calls *= 2;
        } else {
            (least, rounds) = (least.min(elapsed.as_secs_f64() / calls as f64), rounds + 1);
        }
    }
    Ok(least)
}

/// The bytes a second that the widest loads get from `bytes`, in one stream or in four.
pub(super) fn load_limit(bytes: &[u8]) -> f64 {
    const MOST_LINES_PER_CALL: usize = 4096;
    let lines: &[Line] = bytemuck::cast_slice(bytes);
    let (cpu, per_call) = (Cpu::best(), lines.len().min(MOST_LINES_PER_CALL));
    let seconds = [false, true].map(|by_quarters| {
        let mut read = |call: usize| {
            // The two ways start half the bytes apart.
            let part = (call + usize::from(by_quarters) * lines.len() / per_call / 2) % (lines.len() / per_call);
            let lines = black_box(&lines[part * per_call..][..per_call]);
            black_box(cpu.vectorize(
                #[inline(always)]
                || if by_quarters { read_quarters(lines) } else { read_in_order(lines) },
            ));
            Ok(())
        };
        fastest(&mut read).expect("reading cannot fail")
    });
    (per_call * CACHE_LINE) as f64 / seconds[0].min(seconds[1])
}

type Line = [u64; CACHE_LINE / 8];

#[inline(always)]
fn read_in_order(lines: &[Line]) -> u64 {
    lines.as_flattened().iter().fold(0, |sum, word| sum ^ word)
}

#[inline(always)]
fn read_quarters(lines: &[Line]) -> u64 {
    let (words, len) = (lines.as_flattened(), lines.as_flattened().len() / 4);
    let [a, b, c, d] = [0, 1, 2, 3].map(|quarter| &words[quarter * len..][..len]);
    (0..len).fold(0, |sum, at| sum ^ (a[at] ^ b[at]) ^ (c[at] ^ d[at]))
}
