from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["IdSet", "Index", "__version__", "_from_bytes"]
__version__: str

_Key: TypeAlias = int | str
_Path: TypeAlias = str | PathLike[str]

def _from_bytes(bytes: bytes) -> Index: ...

@final
class IdSet:
    def __new__(cls, ids: Iterable[int]) -> IdSet: ...

@final
class Index:
    def __new__(cls, dimension: int, metric: str = "l2") -> Index: ...
    @staticmethod
    def build(
        vectors: ArrayLike,
        metric: str = "l2",
        *,
        keys: Iterable[_Key] | None = None,
        sample_queries: ArrayLike | None = None,
        max_degree: int | None = None,
        codes: str = "auto",
        compact: bool = False,
        lean: bool = False,
        allow_zero: bool = False,
        seed: int = 0,
        threads: int | None = None,
    ) -> Index: ...
    @staticmethod
    def open(path: _Path) -> Index: ...
    @staticmethod
    def open_mapped(path: _Path) -> Index: ...
    def save(self, path: _Path) -> None: ...
    def search(
        self,
        queries: ArrayLike,
        k: int | None = None,
        *,
        beam: int | None = None,
        recall: float | None = None,
        radius: float | None = None,
        among: IdSet | Iterable[int] | None = None,
        filter: Callable[[int], object] | None = None,
        threads: int | None = None,
    ) -> tuple[NDArray[np.int64], NDArray[np.float32]]: ...
    def insert(
        self, vectors: ArrayLike, keys: Iterable[_Key] | None = None, *, threads: int | None = None
    ) -> NDArray[np.int64]: ...
    def upsert(self, vectors: ArrayLike, keys: Iterable[_Key], *, threads: int | None = None) -> NDArray[np.int64]: ...
    def remove(self, ids: Iterable[int]) -> None: ...
    def remove_keys(self, keys: Iterable[_Key]) -> None: ...
    def reclaim(self) -> None: ...
    def get(self, id: int) -> NDArray[np.float32] | None: ...
    def id_of(self, key: _Key) -> int | None: ...
    def ids_of(self, keys: Iterable[_Key]) -> IdSet: ...
    def keys_of(self, ids: ArrayLike) -> NDArray[np.object_]: ...
    def info(self) -> dict[str, Any]: ...
    @property
    def dimension(self) -> int: ...
    @property
    def metric(self) -> str: ...
    def __len__(self) -> int: ...
