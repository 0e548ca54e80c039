//! The class `Groups`.

use crate::callback::Calls;
use crate::errors::OrRaise;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyFrozenSet, PyList, PyMapping, PySet, PyString, PyTuple};
use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

type Prepared = alpha_cng::index::Groups;

/// A group for each id, prepared once for many searches.
///
/// Make it from a label for each id, such as its document's name: in a sequence, or in a mapping that has every id from 0 on.
/// `append` and `extend` let it grow with its index.
#[pyclass(frozen, module = "alpha_cng")]
pub struct Groups {
    /// Each label's number.
    numbers: Py<PyDict>,
    next_number: AtomicUsize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    prepared: Arc<Prepared>,
    /// The number of each id's label, and the first id that has each.
    numbers: Vec<usize>,
    first_ids: HashMap<usize, u32>,
}

impl Groups {
    /// Groups as they are now, or any labels as groups.
    pub fn of(labels: &Bound<PyAny>) -> PyResult<Arc<Prepared>> {
        match labels.cast::<Self>() {
            Ok(groups) => Ok(groups.get().lock().prepared.clone()),
            Err(_) => Ok(Self::new(labels)?.lock().prepared.clone()),
        }
    }

    /// It is locked only under the interpreter's lock, and no Python runs meanwhile.
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn number(&self, label: Bound<PyAny>) -> PyResult<usize> {
        if label.is_none() || label.ne(&label)? {
            return Err(PyValueError::new_err(format!("{label} is no group, and every id needs one")));
        }
        let unused = self.next_number.fetch_add(1, Ordering::Relaxed);
        self.numbers.bind(label.py()).invoke("setdefault", (label, unused))?.extract()
    }
}

/// The labels of the ids from `first` on.
fn in_order<'py>(labels: &Bound<'py, PyAny>, first: usize) -> PyResult<Vec<Bound<'py, PyAny>>> {
    if let Ok(by_id) = labels.cast::<PyMapping>() {
        let missing = |id| {
            PyValueError::new_err(format!("the groups must be one for each id from {first} on, and id {id} has none"))
        };
        let label = |id| if by_id.contains(id)? { by_id.get_item(id) } else { Err(missing(id)) };
        return (first..first + by_id.len()?).map(label).collect();
    }
    let is_set = labels.is_instance_of::<PySet>() || labels.is_instance_of::<PyFrozenSet>();
    if is_set || labels.is_instance_of::<PyString>() || labels.is_instance_of::<PyBytes>() {
        return Err(PyTypeError::new_err("expected a label for each id, not a set or one string"));
    }
    let plain = ["tolist", "to_pylist"].into_iter().find(|&name| labels.hasattr(name).unwrap_or(false));
    plain.map_or_else(|| Ok(labels.clone()), |name| labels.invoke(name, ()))?.each()?.collect()
}

#[pymethods]
impl Groups {
    #[new]
    fn new(labels: &Bound<PyAny>) -> PyResult<Self> {
        let groups =
            Self { numbers: PyDict::new(labels.py()).unbind(), next_number: 0.into(), state: Mutex::default() };
        groups.extend(labels).map(|()| groups)
    }

    /// Gives the next id its label. Searches that are under way do not see it.
    fn append(&self, label: &Bound<PyAny>) -> PyResult<()> {
        self.extend(PyList::new(label.py(), [label])?.as_any())
    }

    /// Gives the next ids their labels. If any is refused, none is added.
    fn extend(&self, labels: &Bound<PyAny>) -> PyResult<()> {
        let numbers = in_order(labels, self.__len__())?.into_iter().map(|label| self.number(label));
        let more = numbers.collect::<PyResult<Vec<_>>>()?;
        let State { prepared, numbers, first_ids } = &mut *self.lock();
        let prepared = Arc::make_mut(prepared);
        for number in more {
            prepared.push(first_ids.get(&number).copied()).or_raise()?;
            first_ids.entry(number).or_insert(numbers.len() as u32);
            numbers.push(number);
        }
        Ok(())
    }

    fn __len__(&self) -> usize {
        self.lock().numbers.len()
    }

    /// Groups for no ids are groups too, so `if groups:` must not take them for none.
    fn __bool__(&self) -> bool {
        true
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        let numbers = self.lock().numbers.clone();
        let labels = self.numbers.bind(py).iter().map(|(label, number)| Ok((number.extract()?, label)));
        let labels = labels.collect::<PyResult<HashMap<usize, _>>>()?;
        (py.get_type::<Self>(), (Vec::from_iter(numbers.iter().map(|number| &labels[number])),)).into_pyobject(py)
    }
}
