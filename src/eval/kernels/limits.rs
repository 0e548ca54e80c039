//! Bare loops that only load or only multiply, on the best instructions that the machine has. No kernel can be faster.

use crate::kernel::{Cpu, FirstFactor, Line, Simd, with_simd};
use bytemuck::cast_slice;
use std::hint::black_box;

/// Independent chains of instructions. They hide any latency, and fit into sixteen registers.
const CHAINS: usize = 12;
const STEPS: usize = 512;

/// The cheapest instructions that a kind of kernel could do its products with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Products {
    Doubles,
    Floats,
    /// Exact for any bytes.
    Bytes,
    /// Small enough not to saturate.
    Codes,
    /// Counts of bits, for a byte.
    Bits,
    /// Look-ups, for one sign.
    Signs,
}

/// Multiplies for a few microseconds, and returns for how many elements.
pub(super) fn multiply(cpu: Cpu, products: Products) -> usize {
    macro_rules! chains {
        ($work:ident, |$v:ident, $sum:ident, $other:ident| $step:expr) => {
            with_simd!(cpu, $work, |$v| {
                let (mut sums, $other) = black_box(([$v.splat(0); CHAINS], $v.splat(0)));
                for _ in 0..STEPS {
                    for place in &mut sums {
                        // A sum is its own factor, or else the compiler would multiply once, outside the loop.
                        let $sum = *place;
                        *place = $step;
                    }
                }
                size_of_val(&black_box(sums)) * STEPS
            })
        };
    }
    match products {
        Products::Doubles => chains!(Floats, |v, sum, other| v.add_f64_products(sum, sum, other)) / 8,
        Products::Floats => chains!(Floats, |v, sum, other| v.add_f32_products(sum, sum, other)) / 4,
        Products::Bytes => match cpu.first_factor() {
            FirstFactor::SevenBits => chains!(Floats, |v, sum, other| v.add_i16_products(sum, sum, other)) / 2,
            FirstFactor::Unsigned => chains!(Bytes, |v, sum, other| v.add_byte_products(sum, sum, other)),
            FirstFactor::Signed => chains!(Bytes, |v, sum, other| v.add_u8_products(sum, sum, other)),
        },
        Products::Codes => {
            chains!(Bytes, |v, sum, other| v.add_small_byte_products(sum, [sum, other], [other, sum])) * 2
        }
        Products::Bits => chains!(Bits, |v, sum, other| v.add_i32(other, v.count_bits(sum))),
        Products::Signs => chains!(Floats, |v, sum, other| v.look_up_nibbles(sum, other, other)) * 8,
    }
}

/// Loads every line. Memory serves some CPUs best in one stream, and others in four.
pub(super) fn load(cpu: Cpu, lines: &[Line], in_quarters: bool) {
    with_simd!(cpu, Floats, |v| if in_quarters { load_quarters(v, lines) } else { load_in_order(v, lines) });
}

#[inline(always)]
fn load_in_order<V: Simd>(v: V, lines: &[Line]) {
    let mut sums = [v.splat(0); 8];
    for regs in cast_slice::<_, V::Reg>(lines).as_chunks::<8>().0 {
        for (sum, &reg) in sums.iter_mut().zip(regs) {
            *sum = v.xor(*sum, reg);
        }
    }
    black_box(sums);
}

#[inline(always)]
fn load_quarters<V: Simd>(v: V, lines: &[Line]) {
    let (pairs, mut sums) = (cast_slice::<_, V::Reg>(lines).as_chunks::<2>().0, [[v.splat(0); 2]; 4]);
    let len = pairs.len() / 4;
    let quarters = [0, 1, 2, 3].map(|quarter| &pairs[quarter * len..][..len]);
    for at in 0..len {
        for (sums, pairs) in sums.iter_mut().zip(quarters) {
            *sums = [v.xor(sums[0], pairs[at][0]), v.xor(sums[1], pairs[at][1])];
        }
    }
    black_box(sums);
}

/// The model where Linux tells it, and else the architecture, with the best back end.
pub(super) fn cpu_name() -> String {
    let description = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let fields = description.lines().filter_map(|line| line.split_once(':'));
    let model = fields
        .filter(|(name, _)| ["model name", "CPU part"].contains(&name.trim()))
        .map(|(_, value)| value.trim())
        .next();
    format!("{} ({})", model.unwrap_or(std::env::consts::ARCH), Cpu::best().backend())
}
