#!/usr/bin/env python3
"""Estimate the cycles of each hot loop with llvm-mca, beside the bound that its loads or multiplications set.

cycles.py [x86_64] [aarch64]

It needs llvm-mca and llvm-cxxfilt of LLVM 22, and Rust's library for each target. It prints a table of ratios.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
LIBRARY = """
#![allow(warnings)]
mod error; pub mod limits; pub mod kernel; mod neighbour;
use kernel::{Kernel, Measure, MixedKernel, f16};
pub fn kernels(m: Measure) -> impl Sized {
    (Kernel::<f32>::new(m), Kernel::<i8>::new(m), Kernel::<u8>::new(m), MixedKernel::<f32, f16>::new(m))
}
#[unsafe(no_mangle)] pub fn keep(m: Measure) { std::hint::black_box(kernels(m)); }
"""
ITERATIONS = 200


@dataclass
class Cpu:
    name: str
    backend: str  # a pattern for the back ends whose code it runs
    loads: float  # of whole registers, in a cycle
    multiplications: float


CPUS = {
    "aarch64": [Cpu("neoverse-v2", r"neon::", 3, 4)],
    "x86_64": [Cpu("znver4", r"avx512", 1, 1), Cpu("sapphirerapids", r"avx512", 2, 2)],
}
FLOATS, BYTES = r"v?f(madd|mla)", r"vpdpbusd|[su]dot"
BITS, LOOK_UPS = r"vpopcnt|cnt", r"vpshufb|tbl"
# A name, a pattern for its function, and one for the instructions that stand for its multiplications.
LOOPS = [
    ("f32 pair, inner product", r"::pair::<.*Floats<f32, f32>.*InnerProduct", FLOATS),
    ("f32 pair, Euclidean", r"::pair::<.*Floats<f32, f32>.*Euclidean", FLOATS),
    ("f32 by id, inner product", r"::many::<.*Floats<f32, f32>.*InnerProduct", FLOATS),
    ("f32 by id, Euclidean", r"::many::<.*Floats<f32, f32>.*Euclidean", FLOATS),
    ("f32 by id, cosine", r"::many::<.*Floats<f32, f32>.*Cosine", FLOATS),
    ("f32 to f16 by id, inner product", r"::many::<.*Floats<f32, .*f16>.*InnerProduct", FLOATS),
    ("i8 by id, inner product", r"::many::<.*Bytes<i8>.*InnerProduct", BYTES),
    ("u8 by id, Euclidean", r"::many::<.*Bytes<u8>.*Euclidean", BYTES),
    ("bits by id", r"::many::<.*Bytes<u8>.*Hamming", BITS),
    ("f32 tile", r"tile_part", FLOATS),
    ("byte tile", r"tile_part", BYTES),
    ("bit tile", r"tile_part", BITS),
    ("8-bit codes", r"score_bytes", BYTES),
    ("4-bit codes", r"score_nibbles", BYTES),
    ("1-bit codes", r"in_order", LOOK_UPS),
]


def run(*command: str, text: str = "", folder: Path | None = None) -> str:
    return subprocess.run(command, input=text, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def assembly(architecture: str) -> str:
    """Compiles the kernels alone, as docs/vendoring.md says."""
    target, out = f"{architecture}-unknown-linux-gnu", PROJECT / "target/cycles"
    with tempfile.TemporaryDirectory() as name:
        crate = Path(name)
        shutil.copytree(PROJECT / "src", crate / "src", ignore=shutil.ignore_patterns("bin"))
        shutil.copy(PROJECT / "Cargo.lock", crate)
        (crate / "src/lib.rs").write_text(LIBRARY)
        crates = re.findall(r"^(?:bytemuck|half|pulp|thiserror) = .*", (PROJECT / "Cargo.toml").read_text(), re.M)
        package = ["[package]", 'name = "kernels"', 'edition = "2024"', "[dependencies]"]
        (crate / "Cargo.toml").write_text("\n".join(package + crates))
        flags = f"--emit=asm={out}/{architecture}.s", "-Ccodegen-units=1", "-Csymbol-mangling-version=v0"
        run("cargo", "rustc", "--release", f"--target={target}", f"--target-dir={out}", "--", *flags, folder=crate)
    return (out / f"{architecture}.s").read_text()


def loops(text: str) -> Iterator[tuple[str, list[str]]]:
    """Each stretch from a label to a branch back to it that holds no other loop, with its function's name."""
    functions = re.findall(r"^(_R\w+):\n(.*?)\.cfi_endproc", text, re.M | re.S)
    names = run("llvm-cxxfilt", text="\n".join(symbol for symbol, _ in functions)).splitlines()
    for name, (_, body) in zip(names, functions, strict=True):
        labels: dict[str, int] = {}
        lines: list[str] = []
        for line in map(str.strip, body.splitlines()):
            if line.startswith(".LBB"):
                labels[line.split(":")[0]] = len(lines)
            elif not line.startswith((".", "#", "//")):
                lines.append(line)
                if (start := labels.get(line.split()[-1])) is not None:
                    yield name, lines[start:]
                    labels.clear()


def count(pattern: str, loop: list[str]) -> int:
    return sum(bool(re.match(pattern, line)) for line in loop)


def loaded_registers(loop: list[str]) -> float:
    """In whole registers. Zen 4 loads 256 bits or fewer at twice the rate of 512."""
    from_memory = [line for line in loop if re.match(r"v\w+\s+(\$\w+, )?[-\w.]*\(", line) and "%rsp" not in line]
    return len(from_memory) + count(r"ldu?r\s+[qds]|ld1", loop) + 2 * count(r"ldp\s+[qds]", loop)


def cycles(architecture: str, cpu: Cpu, loop: list[str]) -> float:
    source = "\n".join(re.sub(r"\.L\w+", "label", line) for line in loop)
    report = run("llvm-mca", f"-mtriple={architecture}", f"-mcpu={cpu.name}", f"-iterations={ITERATIONS}", text=source)
    return int(re.findall(r"Total Cycles: +(\d+)", report)[0]) / ITERATIONS


def cell(architecture: str, cpu: Cpu, candidates: list[list[str]], multiplication: str) -> str:
    loop = max(candidates, key=lambda loop: (count(multiplication, loop), -len(loop)))
    narrow = count(r"vp?broadcast\w+\s+[-\w]*\(|vcvtph2ps\s+[-\w]*\(", loop) if cpu.name == "znver4" else 0
    loads = (loaded_registers(loop) - narrow / 2) / cpu.loads
    # Intel has one port for shuffles and counts of bits.
    one_port = cpu.name == "sapphirerapids" and multiplication in (BITS, LOOK_UPS)
    products = count(multiplication, loop) / (1 if one_port else cpu.multiplications)
    return f"{cycles(architecture, cpu, loop) / max(loads, products):.2f} {'L' if loads > products else 'M'}"


def main() -> None:
    columns = {}
    for architecture in sys.argv[1:] or CPUS:
        found = list(loops(assembly(architecture)))
        for cpu in CPUS[architecture]:
            own = [(name, loop) for name, loop in found if re.search(cpu.backend, name, re.I) or "neon_dot" in name]
            columns[cpu.name] = [
                cell(architecture, cpu, [loop for name, loop in own if re.search(function, name)], multiplication)
                for _, function, multiplication in LOOPS
            ]
    print("| Loop |", " | ".join(columns), "|")
    for at, (name, *_) in enumerate(LOOPS):
        print(f"| {name} |", " | ".join(column[at] for column in columns.values()), "|")


if __name__ == "__main__":
    main()
