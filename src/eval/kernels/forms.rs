//! The ways to call each public kernel, as rows of the table.

use super::cells::{Cells, Form, MEMORY, PLACES, Pass, values};
use super::limits::Products;
use crate::error::{Error, Result, check_memory};
use crate::kernel::{
    Backend, Element, F64Kernel, Kernel, Measure, MixedKernel, Number, NumberType, Operand, QuantizedRows, SignCodes,
    check_kernel_at, scalar,
};
use bytemuck::cast_slice;
use std::hint::black_box;

/// Queries in a batch.
const BATCH: usize = 96;
const K: usize = 10;
/// The rows from memory that are kept as panels.
const PACKED_BYTES: usize = 64 << 20;
/// Vectors in a document, for MaxSim.
const DOCUMENT: usize = 128;

/// The forms that `Kernel` and `MixedKernel` share, though they share no trait.
macro_rules! add_forms {
    ($cells:ident, $name:ident, $kernel:ident, $Q:ty, $R:ty) => {{
        let (dimension, one) = ($cells.dimension, $cells.form::<$Q, $R>($name));
        let queries = values(<$Q>::TYPE_OF, 1, BATCH * dimension);
        let (queries, batch): (&[$Q], _) =
            (cast_slice(&queries), Form { queries: BATCH, rows_at_once: 256, ..one.clone() });
        let query = &queries[..dimension];
        $cells.time(one.named("one-to-many"), &mut |pass, out| $kernel.distances(query, pass.rows(dimension), out))?;
        $cells.time(one.named("by id"), &mut |pass, out| {
            $kernel.distances_by_id(query, cast_slice(pass.all), pass.ids, out)
        })?;
        $cells.time(Form { rows_at_once: 128, ..one.named("nearest") }, &mut |pass, _| {
            $kernel.nearest(query, pass.rows(dimension), dimension, K).map(drop)
        })?;
        $cells
            .time(batch.named("tiles"), &mut |pass, out| $kernel.tile(queries, pass.rows(dimension), dimension, out))?;
        let mut panels = Vec::new();
        for place in 0..PLACES.len() {
            let bytes = batch.rows_per_pass(place) * batch.row_bytes;
            let passes = if place == MEMORY { PACKED_BYTES.div_ceil(bytes) } else { 1 };
            let packed = $cells.first_bytes(bytes * passes).chunks(bytes.max(1));
            let packed = packed.map(|rows| $kernel.pack(cast_slice::<_, $R>(rows).to_vec(), dimension));
            panels.push(packed.collect::<Result<Vec<_>>>()?);
        }
        $cells.time(batch.named("panels"), &mut |pass, out| {
            let own = &panels[pass.place];
            own[pass.rows.start / pass.rows.len() % own.len()].tile(queries, out)
        })?;
        drop(panels);
        $cells.time(batch.named("nearest, batch"), &mut |pass, _| {
            $kernel.nearest(queries, pass.rows(dimension), dimension, K).map(drop)
        })?;
        $cells.time(batch.named("max_sim"), &mut |pass, out| {
            let lengths = Vec::from_iter(pass.ids.chunks(DOCUMENT).map(<[u32]>::len));
            $kernel.max_sim(queries, pass.rows(dimension), dimension, &lengths, &mut out[..lengths.len()])
        })
    }};
}

impl Cells {
    pub fn add_same<T: Element>(&mut self, backend: Backend) -> Result<()> {
        let (kernel, name) = (Kernel::<T>::with_backend(self.measure, backend)?, &backend.to_string());
        for (form, kernel) in [("pairs", kernel), ("for_dimension", kernel.for_dimension(self.dimension))] {
            let pair = |a: &[T], b: &[T]| kernel.distance(a, b).unwrap_or(f32::NAN);
            check_kernel_at(self.measure, [self.dimension], pair)?;
            self.add_pairs(name, form, pair)?;
        }
        add_forms!(self, name, kernel, T, T)
    }

    pub fn add_mixed<Q: Number, R: Operand<Q>>(&mut self, backend: Backend) -> Result<()> {
        let (kernel, name) = (MixedKernel::<Q, R>::with_backend(self.measure, backend)?, &backend.to_string());
        self.add_pairs(name, "pairs", |a: &[Q], b: &[R]| kernel.distance(a, b).unwrap_or(f32::NAN))?;
        add_forms!(self, name, kernel, Q, R)
    }

    pub fn add_doubles(&mut self, backend: Backend) -> Result<()> {
        let (kernel, name) = (F64Kernel::with_backend(self.measure, backend)?, &backend.to_string());
        self.add_pairs(name, "pairs", |a: &[f64], b: &[f64]| kernel.distance(a, b).unwrap_or(f64::NAN) as f32)?;
        let (query, dimension, mut out) = (values(NumberType::F64, 1, self.dimension), self.dimension, Vec::new());
        self.time(self.form::<f64, f64>(name).named("one-to-many"), &mut |pass, _| {
            out.resize(pass.rows.len(), 0.0);
            kernel.distances(cast_slice(&query), pass.rows(dimension), black_box(&mut out))
        })
    }

    pub fn add_quantized(&mut self, bits: u32, backend: Backend) -> Result<()> {
        /// A block of signs. Encoding more would take minutes, and their values do not change the time.
        const DISTINCT: usize = 16;
        let sample = values(NumberType::F32, 0, DISTINCT * self.dimension);
        let sample: &[f32] = cast_slice(&sample);
        let mut codes = QuantizedRows::encode(self.measure, bits, sample, self.dimension)?;
        codes.set_backend(backend).and(check_memory(2 * PLACES[MEMORY].1))?;
        let row_bytes = codes.code_bytes(DISTINCT) / DISTINCT;
        codes.repeat((PLACES[MEMORY].1 / row_bytes).div_ceil(DISTINCT));
        let (query, kernel) = (codes.query(&sample[..self.dimension])?, &backend.to_string());
        let products = match bits {
            1 => Products::Signs,
            _ => Products::Codes,
        };
        let form = Form {
            types: format!("{bits}-bit"),
            row_bytes,
            products,
            rows_at_once: DISTINCT,
            ..self.form::<u8, u8>(kernel)
        };
        self.time(form.named("one-to-many"), &mut |pass, out| {
            query.distances_from(pass.rows.start, out);
            Ok(())
        })?;
        self.time(form.named("by id"), &mut |pass, out| query.distances_by_id(pass.ids, out))?;
        self.time(form.named("nearest"), &mut |pass, _| query.nearest_among(pass.rows, K).map(drop))?;
        if bits == 1 { self.add_signs(form, &sample[..self.dimension], backend) } else { Ok(()) }
    }

    /// Each call also makes the query's tables. Filling the memory with signs would take too long.
    fn add_signs(&mut self, form: Form, vector: &[f32], backend: Backend) -> Result<()> {
        let form = Form { row_bytes: vector.len().next_multiple_of(64) / 8, places: 2, ..form.named("SignCodes") };
        let mut codes = vec![SignCodes::with_backend(vector.len(), backend)?; form.places];
        for (place, codes) in codes.iter_mut().enumerate() {
            (0..form.rows_per_pass(place)).try_for_each(|_| codes.push(vector))?;
        }
        self.time(form, &mut |pass, out| codes[pass.place].dots(vector, out).map(drop))
    }

    /// It checks the kernel's first result, so that no wrong one is timed.
    pub fn add_pairs<Q: Number, R: Number>(
        &mut self,
        name: &str,
        form: &'static str,
        kernel: impl Fn(&[Q], &[R]) -> f32,
    ) -> Result<()> {
        let (query, dimension) = (values(Q::TYPE_OF, 1, self.dimension), self.dimension);
        let (query, row) = (cast_slice(&query), cast_slice(self.first_bytes(dimension * size_of::<R>())));
        let (found, expected) = (kernel(query, row), scalar::between(self.measure, query, row));
        if found.is_nan() || (found - expected).abs() > scalar::error_bound(self.measure, query, row) {
            return Err(Error::parameter("the kernel", format!("gives {found} for {expected}")));
        }
        self.time(Form { query_bytes: size_of_val(query), ..self.form::<Q, R>(name).named(form) }, &mut |pass, out| {
            for (row, out) in pass.rows(dimension).chunks_exact(dimension).zip(out) {
                *out = kernel(black_box(query), row);
            }
            Ok(())
        })
    }

    fn form<'a, Q: Number, R: Number>(&self, kernel: &'a str) -> Form<'a> {
        let [query, rows] = [Q::TYPE_OF, R::TYPE_OF].map(|number| format!("{number:?}").to_lowercase());
        let products = match Q::TYPE_OF {
            _ if matches!(self.measure, Measure::Hamming | Measure::Jaccard) => Products::Bits,
            NumberType::F64 => Products::Doubles,
            NumberType::F32 | NumberType::F16 | NumberType::Bf16 => Products::Floats,
            // A sum of absolute differences is as cheap as the cheapest product.
            NumberType::U8 | NumberType::I8 if self.measure == Measure::L1 => Products::Codes,
            NumberType::U8 | NumberType::I8 => Products::Bytes,
        };
        let (types, row_bytes) =
            (if query == rows { rows } else { format!("{query}-{rows}") }, self.dimension * size_of::<R>());
        Form {
            kernel,
            types,
            name: "",
            row_bytes,
            products,
            queries: 1,
            query_bytes: 0,
            rows_at_once: 4,
            places: PLACES.len(),
        }
    }
}

impl Form<'_> {
    fn named(&self, name: &'static str) -> Self {
        Self { name, ..self.clone() }
    }
}

impl<'a> Pass<'a> {
    fn rows<R: Number>(&self, dimension: usize) -> &'a [R] {
        &cast_slice(self.all)[self.rows.start * dimension..self.rows.end * dimension]
    }
}
