from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from os import PathLike
from typing import Any, SupportsIndex, TypeAlias, final
from uuid import UUID

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from typing_extensions import disjoint_base

__all__ = [
    "AnyIndex",
    "DiskIndex",
    "Groups",
    "IdSet",
    "Index",
    "Panels",
    "QuantizedRows",
    "__version__",
    "_from_bytes",
    "distances",
    "max_sim",
    "nearest",
    "paired_distances",
]
__version__: str

_Key: TypeAlias = int | str | UUID
_Found: TypeAlias = tuple[NDArray[np.int64], NDArray[np.float32]]
_FoundWithin: TypeAlias = tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float32]]
_Among: TypeAlias = IdSet | Iterable[int] | list[IdSet] | None
_Labels: TypeAlias = Iterable[Hashable] | Mapping[int, Hashable]
_Progress: TypeAlias = Callable[[str, int, int], object] | None
_Rerank: TypeAlias = NDArray[Any] | Callable[[NDArray[np.int64]], ArrayLike] | None
_Integers: TypeAlias = Sequence[int] | NDArray[np.integer[Any]]
_Path: TypeAlias = str | PathLike[str]

def _from_bytes(bytes: bytes) -> Index: ...
def distances(queries: ArrayLike, rows: ArrayLike, measure: str = "sqeuclidean") -> NDArray[np.float32]: ...
def paired_distances(a: ArrayLike, b: ArrayLike, measure: str = "sqeuclidean") -> NDArray[np.float32]: ...
def nearest(queries: ArrayLike, rows: ArrayLike, k: int, measure: str = "sqeuclidean") -> _Found: ...
def max_sim(query: ArrayLike, rows: ArrayLike, lengths: _Integers, measure: str = "ip") -> NDArray[np.float32]: ...

@final
class Panels:
    def __new__(
        cls, rows: ArrayLike, measure: str = "sqeuclidean", *, query_dtype: DTypeLike | None = None
    ) -> Panels: ...
    def __len__(self) -> int: ...
    @property
    def dimension(self) -> int: ...
    def distances(self, queries: ArrayLike) -> NDArray[np.float32]: ...
    def nearest(self, queries: ArrayLike, k: int) -> _Found: ...
    def max_sim(self, query: ArrayLike, lengths: _Integers) -> NDArray[np.float32]: ...

@final
class QuantizedRows:
    def __new__(
        cls, rows: ArrayLike, bits: int, measure: str = "sqeuclidean", *, centre: ArrayLike | None = None
    ) -> QuantizedRows: ...
    @staticmethod
    def from_bytes(bytes: bytes) -> QuantizedRows: ...
    def to_bytes(self) -> bytes: ...
    def __len__(self) -> int: ...
    @property
    def dimension(self) -> int: ...
    @property
    def bits(self) -> int: ...
    def extend(self, rows: ArrayLike) -> None: ...
    def distances(self, queries: ArrayLike, ids: _Integers | None = None) -> NDArray[np.float32]: ...
    def standard_errors(self, queries: ArrayLike, ids: _Integers | None = None) -> NDArray[np.float32]: ...
    def nearest(self, queries: ArrayLike, k: int) -> _Found: ...

@final
class IdSet:
    def __new__(cls, ids: Iterable[int] | None = None) -> IdSet: ...
    def add(self, id: int) -> None: ...
    def update(self, ids: Iterable[int]) -> None: ...
    def to_array(self) -> NDArray[np.int64]: ...
    def __iter__(self) -> Iterator[int]: ...
    def __len__(self) -> int: ...
    def __bool__(self) -> bool: ...
    def __contains__(self, id: object, /) -> bool: ...
    def __or__(self, other: IdSet, /) -> IdSet: ...
    def __and__(self, other: IdSet, /) -> IdSet: ...
    def __sub__(self, other: IdSet, /) -> IdSet: ...
    def __ror__(self, other: IdSet, /) -> IdSet: ...
    def __rand__(self, other: IdSet, /) -> IdSet: ...
    def __rsub__(self, other: IdSet, /) -> IdSet: ...

@final
class Groups:
    def __new__(cls, labels: _Labels) -> Groups: ...
    def append(self, label: Hashable) -> None: ...
    def extend(self, labels: _Labels) -> None: ...
    def __len__(self) -> int: ...
    def __bool__(self) -> bool: ...

@disjoint_base
class AnyIndex:
    def search(
        self,
        queries: ArrayLike,
        k: int | None = None,
        *,
        beam: int | None = None,
        recall: float | None = None,
        radius: float | None = None,
        among: _Among = None,
        filter: Callable[[int], object] | None = None,
        groups: Groups | _Labels | None = None,
        per_group: int | None = None,
        rerank: _Rerank = None,
        threads: int | None = None,
    ) -> _Found: ...
    def search_within(
        self,
        queries: ArrayLike,
        radius: float,
        *,
        beam: int | None = None,
        recall: float | None = None,
        among: _Among = None,
        rerank: _Rerank = None,
        threads: int | None = None,
    ) -> _FoundWithin: ...
    def pages(
        self,
        query: ArrayLike,
        k: int = 10,
        *,
        beam: int | None = None,
        recall: float | None = None,
        radius: float | None = None,
        among: Iterable[int] | None = None,
        groups: Groups | _Labels | None = None,
        rerank: _Rerank = None,
    ) -> Iterator[_Found]: ...
    def neighbours_of(
        self,
        id: int,
        k: int = 10,
        *,
        beam: int | None = None,
        recall: float | None = None,
        among: Iterable[int] | None = None,
        rerank: _Rerank = None,
    ) -> _Found: ...
    def knn_graph(
        self,
        k: int = 10,
        *,
        beam: int | None = None,
        recall: float | None = None,
        rerank: _Rerank = None,
        threads: int | None = None,
    ) -> _Found: ...
    def get(self, id: int) -> NDArray[np.float32] | None: ...
    def get_many(self, ids: Iterable[int]) -> NDArray[np.float32]: ...
    def ids(self) -> NDArray[np.int64]: ...
    def keys(self) -> list[int | str]: ...
    def id_of(self, key: _Key) -> int | None: ...
    def ids_of(self, keys: Iterable[_Key]) -> IdSet: ...
    def keys_of(self, ids: ArrayLike) -> NDArray[np.object_]: ...
    @property
    def dimension(self) -> int: ...
    @property
    def metric(self) -> str: ...
    @property
    def next_id(self) -> int: ...
    def __len__(self) -> int: ...
    def __contains__(self, key: object, /) -> bool: ...

@final
class Index(AnyIndex):
    def __new__(cls, dimension: int, metric: str = "l2", *, store: int | None = None) -> Index: ...
    @staticmethod
    def build(
        vectors: ArrayLike,
        metric: str = "l2",
        *,
        keys: Iterable[_Key] | None = None,
        sample_queries: ArrayLike | None = None,
        max_degree: int | None = None,
        effort: float | None = None,
        codes: str = "auto",
        compact: bool = False,
        store: int | None = None,
        lean: bool = False,
        allow_zero: bool = False,
        edges: Iterable[Iterable[SupportsIndex]] | None = None,
        entry: SupportsIndex | None = None,
        seed: int = 0,
        threads: int | None = None,
        progress: _Progress = None,
    ) -> Index: ...
    @staticmethod
    def merge(indexes: Sequence[Index], *, threads: int | None = None, progress: _Progress = None) -> Index: ...
    @staticmethod
    def open(path: _Path) -> Index: ...
    @staticmethod
    def open_mapped(path: _Path) -> Index: ...
    def save(self, path: _Path) -> None: ...
    def to_disk(
        self, path: _Path, *, memory: int | None = None, threads: int | None = None, progress: _Progress = None
    ) -> DiskIndex: ...
    def insert(
        self,
        vectors: ArrayLike,
        keys: Iterable[_Key] | None = None,
        *,
        threads: int | None = None,
        progress: _Progress = None,
    ) -> NDArray[np.int64]: ...
    def upsert(
        self, vectors: ArrayLike, keys: Iterable[_Key], *, threads: int | None = None, progress: _Progress = None
    ) -> NDArray[np.int64]: ...
    def remove(self, ids: Iterable[int], *, missing_ok: bool = False) -> None: ...
    def remove_keys(self, keys: Iterable[_Key], *, missing_ok: bool = False) -> None: ...
    def update(
        self,
        vectors: ArrayLike | None = None,
        keys: Iterable[_Key] | None = None,
        *,
        remove: Iterable[int] | None = None,
        remove_keys: Iterable[_Key] | None = None,
        missing_ok: bool = False,
        threads: int | None = None,
        progress: _Progress = None,
    ) -> NDArray[np.int64]: ...
    def reclaim(self) -> None: ...
    def info(self) -> dict[str, Any]: ...

@final
class DiskIndex(AnyIndex):
    def __new__(cls, path: _Path, *, cache: int = 0, plain_reads: bool = False) -> DiskIndex: ...
    @staticmethod
    def build(
        vectors: ArrayLike | Iterator[ArrayLike],
        path: _Path,
        metric: str = "l2",
        *,
        keys: Iterable[_Key] | None = None,
        memory: int | None = None,
        sample_queries: ArrayLike | None = None,
        max_degree: int | None = None,
        effort: float | None = None,
        compact: bool = False,
        store: int | None = None,
        allow_zero: bool = False,
        seed: int = 0,
        threads: int | None = None,
        progress: _Progress = None,
    ) -> DiskIndex: ...
    def info(self) -> dict[str, Any]: ...
