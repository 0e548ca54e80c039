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
from collections import deque
from collections.abc import Iterator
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
# The models, and a pattern for the functions that they run. LLVM's Neoverse V2 dispatches 6 µops a cycle and counts up
# to 6 for one pair of loads, so it also runs with that limit lifted.
CPUS = {
    "aarch64": (["neoverse-v2", "neoverse-v2 -dispatch=16"], "^(?!.*portable)"),
    "x86_64": (["znver4", "sapphirerapids"], "avx512"),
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
# Short rows of codes have no loop of their own. The loop over such rows also turns their totals into floats.
TOTALS = r"vcvtdq2ps|scvtf"
CALLS = r"blr?|callq?"
# Jumps and returns, and calls, which a hot loop does not make.
NO_FALL_THROUGH = rf"br?|jmpq?|retq?|{CALLS}"
SHORT_ROWS = [
    ("8-bit codes of 128 bytes", r"score_bytes", BYTES),
    ("4-bit codes of 128 bytes", r"score_nibbles", BYTES),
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


def functions(text: str) -> Iterator[tuple[str, list[str]]]:
    """Each function's name, and its instructions and labels."""
    found = re.findall(r"^(_R\w+):\n(.*?)\.cfi_endproc", text, re.M | re.S)
    names = run("llvm-cxxfilt", text="\n".join(symbol for symbol, _ in found)).splitlines()
    for name, (_, body) in zip(names, found, strict=True):
        yield name, re.findall(r"^(?:\.LBB\w+|\t[a-z].*)", body, re.M)


def inner_loops(function: list[str]) -> Iterator[list[str]]:
    """Each stretch from a label to a branch back to it that holds no other loop, no call and no row's total."""
    labels: dict[str, int] = {}
    for at, line in enumerate(function):
        if line.startswith(".LBB"):
            labels[line] = at
        elif (start := labels.get(line.split()[-1])) is not None:
            loop = instructions(function[start : at + 1])
            if not count(rf"{TOTALS}|(?:{CALLS})\s", loop):
                yield loop
            labels.clear()


def row_loops(function: list[str]) -> Iterator[list[str]]:
    """The shortest way from each row's total to the next one. It skips the prefetches and a writer's tables."""
    labels = {line: at for at, line in enumerate(function) if line.startswith(".LBB")}
    for start in (at for at, line in enumerate(function) if re.match(TOTALS, line.strip())):
        paths, seen = deque([[start]]), set()
        while paths and start not in seen:
            path = paths.popleft()
            mnemonic, *operands = function[path[-1]].split()
            following = [] if re.fullmatch(NO_FALL_THROUGH, mnemonic) else [path[-1] + 1]
            for at in following + [labels[name] for name in operands if name in labels]:
                if at == start:
                    yield instructions([function[step] for step in path])
                if at not in seen and at < len(function):
                    seen.add(at)
                    paths.append([*path, at])


def instructions(lines: list[str]) -> list[str]:
    return [line.strip() for line in lines if not line.startswith(".LBB")]


def count(pattern: str, loop: list[str]) -> int:
    return sum(bool(re.match(pattern, line)) for line in loop)


def loads(loop: list[str]) -> Iterator[str]:
    """The loads of vectors, taken out of the instructions that have other work too."""
    for line in loop:
        if re.match(r"ld(u?r|p)\s+[qds]|ld1|v(mov|p?broadcast)\w+\s+[-\w]*\(", line) and "sp" not in line:
            yield line
        elif (operand := re.match(r"v\w+\s+([-\w]*\((?!%rsp).*\))", line)) is not None:
            yield f"vmovups {operand[1]}, %{'y' if 'cvtph' in line else 'z'}mm0"


def estimate(architecture: str, cpu: str, lines: list[str], figure: str) -> float:
    source = "\n".join(re.sub(r"\.L\w+", "label", line) for line in lines)
    report = run(*f"llvm-mca -mtriple={architecture} -mcpu={cpu} -iterations={ITERATIONS}".split(), text=source)
    return float(re.findall(rf"{figure}: +([\d.]+)", report)[0])


def cell(architecture: str, cpu: str, candidates: list[list[str]], multiplication: str) -> str:
    """The bounds are what the same model needs for the loop's loads alone, and for its multiplications alone."""
    loop = max(candidates, key=lambda loop: (count(multiplication, loop), -len(loop)))
    parts = {"L": list(loads(loop)), "M": [line for line in loop if re.match(multiplication, line)]}
    bound, name = max((estimate(architecture, cpu, lines, "RThroughput"), name) for name, lines in parts.items())
    return f"{estimate(architecture, cpu, loop, 'Total Cycles') / ITERATIONS / bound:.2f} {name}"


def main() -> None:
    columns: dict[str, list[str]] = {}
    for architecture in sys.argv[1:] or CPUS:
        cpus, backend = CPUS[architecture]
        found = [(name, lines) for name, lines in functions(assembly(architecture)) if re.search(backend, name)]
        for row in LOOPS + SHORT_ROWS:
            title, function, multiplication = row
            loops = row_loops if row in SHORT_ROWS else inner_loops
            own = [loop for name, lines in found if re.search(function, name) for loop in loops(lines)]
            if not any(count(multiplication, loop) for loop in own):
                sys.exit(f"found no loop for {title} on {architecture}")
            for cpu in cpus:
                columns.setdefault(cpu, []).append(cell(architecture, cpu, own, multiplication))
    print("| Loop |", " | ".join(columns), "|")
    for at, (name, *_) in enumerate(LOOPS + SHORT_ROWS):
        print(f"| {name} |", " | ".join(column[at] for column in columns.values()), "|")


if __name__ == "__main__":
    main()
