# Put a copy of this repository beside this file, as alpha-cng.
FROM rust:1.95-bookworm AS wheel
RUN apt-get update && apt-get install -y python3-pip && pip3 install --break-system-packages maturin
COPY ann_benchmarks/algorithms/alpha_cng/alpha-cng /alpha-cng
RUN maturin build --locked --release --manifest-path /alpha-cng/python/Cargo.toml --out /wheels

FROM ann-benchmarks
COPY --from=wheel /wheels /wheels
RUN pip3 install /wheels/*.whl && python3 -c "import alpha_cng"
