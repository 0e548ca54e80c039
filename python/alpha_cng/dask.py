"""An index in shards, one or more on each worker of a Dask cluster.

Each shard is saved in a folder that every worker can reach. Dask remembers that a shard is its file, opened, so one
that is lost with its worker comes back on another.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, cycle
from os import PathLike
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask.array
import numpy as np
from distributed import Client, get_worker, wait
from numpy.typing import ArrayLike, NDArray

from ._native import DiskIndex, Index

__all__ = ["ShardedIndex"]

_MANIFEST = "shards.json"
_Path = str | PathLike[str]
_Found = tuple[NDArray[np.int64], NDArray[np.float32]]


@dataclass
class _Shard:
    index: Index | DiskIndex
    first_id: int
    memory_bytes: int

    def __sizeof__(self) -> int:
        """By this Dask knows to move the queries, and not the shard."""
        return self.memory_bytes


class ShardedIndex:
    """Searches all the shards as one. An id is a vector's row number in the whole set.

    `ShardedIndex(client, folder)` opens the shards that `build` or `from_parquet` saved there.
    """

    def __init__(self, client: Client, folder: _Path) -> None:
        folder = _local(folder)
        shards = json.loads((folder / _MANIFEST).read_text())["shards"]
        *first_ids, self._len = accumulate((shard["rows"] for shard in shards), initial=0)
        self._client = client
        self._shards = [
            client.submit(_open, folder, shard, first_id, pure=False, workers=worker, allow_other_workers=bool(worker))
            for shard, first_id, worker in zip(shards, first_ids, cycle(client.nthreads() or [None]))
        ]
        with client.as_current():
            wait(self._shards)
        for shard in self._shards:
            if error := shard.exception():
                raise error

    @classmethod
    def build(cls, client: Client, array: dask.array.Array, folder: _Path, **options: object) -> "ShardedIndex":
        """Makes a shard of each block of rows. `options` are those of `Index.build`, except `keys`.

        With `disk=True` each shard is searched from its file, and they are those of `DiskIndex.build`.
        """
        blocks = array.rechunk({1: -1}).to_delayed().ravel()
        return cls._build(client, np.asarray, blocks, folder, options)

    @classmethod
    def from_parquet(
        cls, client: Client, files: Sequence[_Path], column: str, folder: _Path, **options: object
    ) -> "ShardedIndex":
        """Makes a shard of each file, from its `column` of lists. Ids follow the order of `files`."""
        paths = [_local(file) for file in files]
        return cls._build(client, lambda path: _read_parquet(path, column), paths, folder, options)

    @classmethod
    def _build(
        cls,
        client: Client,
        load: Callable[[Any], np.ndarray],
        sources: Iterable[Any],
        folder: _Path,
        options: dict[str, Any],
    ) -> "ShardedIndex":
        folder = _local(folder)
        if "keys" in options:
            raise ValueError("a sharded index has row numbers, and takes no keys")
        if (folder / _MANIFEST).exists():
            raise FileExistsError(f"{folder} already holds an index")
        folder.mkdir(parents=True, exist_ok=True)
        # A task of a build that failed may still be running, so no two builds share a name.
        save, build = dask.delayed(_save), uuid4().hex
        tasks = [save(load, source, folder / f"shard-{build}-{at}.acng", options) for at, source in enumerate(sources)]
        shards = [shard for shard in client.gather(client.compute(tasks)) if shard["rows"]]
        if len({shard["dimension"] for shard in shards}) != 1:
            raise ValueError("there must be vectors, and all of one length")
        # It comes last and at once, so a folder that has it is whole.
        draft = folder / f".{uuid4().hex}"
        draft.write_text(json.dumps({"shards": shards}))
        draft.replace(folder / _MANIFEST)
        return cls(client, folder)

    def search(
        self,
        queries: ArrayLike,
        k: int = 10,
        *,
        beam: int | None = None,
        recall: float | None = None,
        rerank: _Path | None = None,
    ) -> _Found:
        """Like `Index.search`. Every shard gets all the queries, and the nearest of their answers are kept.

        `rerank` is an npy file of the whole set, which every worker can reach.
        """
        originals = None if rerank is None else _local(rerank)
        # One task holds the queries for all shards. Unlike scattered data, it can be run again if a worker is lost.
        rows = self._client.submit(np.asarray, np.asarray(queries), pure=False)
        found = self._client.gather(
            [
                self._client.submit(_search, shard, rows, k, beam, recall, originals, pure=False)
                for shard in self._shards
            ]
        )
        ids, distances = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
        nearest = np.lexsort((ids, distances))[..., :k]
        return np.take_along_axis(ids, nearest, -1), np.take_along_axis(distances, nearest, -1)

    def __len__(self) -> int:
        return int(self._len)


def _local(path: _Path) -> Path:
    if "://" in str(path):
        raise ValueError(f"{path} is a URL; give a path that every worker has mounted")
    return Path(path).absolute()


def _threads() -> int:
    """This task's share of its worker's threads."""
    state = get_worker().state
    return int(max(1, state.nthreads // max(1, state.executing_count)))


def _read_parquet(path: Path, column: str) -> np.ndarray:
    import pyarrow.compute
    import pyarrow.parquet

    lists = pyarrow.parquet.read_table(path, columns=[column])[column]
    if len(lists) == 0:
        return np.empty((0, 0))
    if isinstance(lists.type, pyarrow.BaseExtensionType):
        lists = lists.combine_chunks().storage
    values = pyarrow.compute.list_flatten(lists)
    lengths = pyarrow.compute.unique(pyarrow.compute.list_value_length(lists)).to_pylist()
    if len(lengths) > 1 or None in lengths or values.null_count:
        raise ValueError(f"{path}: the lists in {column!r} have nulls, or differ in length")
    return np.asarray(values).reshape(len(lists), lengths[0])


def _save(load: Callable[[Any], np.ndarray], source: object, path: Path, options: dict[str, Any]) -> dict[str, Any]:
    rows, options = load(source), {"threads": _threads(), **options}
    is_on_disk = bool(options.pop("disk", False))
    if len(rows) and is_on_disk:
        DiskIndex.build(rows, path, **options)
    elif len(rows):
        Index.build(rows, **options).save(path)
    return {"file": path.name, "rows": len(rows), "dimension": rows.shape[1], "disk": is_on_disk}


def _open(folder: Path, shard: dict[str, Any], first_id: int) -> _Shard:
    path = folder / shard["file"]
    index = DiskIndex(path) if shard.get("disk") else Index.open(path)
    if (len(index), index.dimension) != (shard["rows"], shard["dimension"]):
        raise ValueError(f"{path} holds {index}, and should have {shard['rows']} of {shard['dimension']}")
    return _Shard(index, first_id, int(index.info()["memory_bytes"]))


def _search(
    shard: _Shard, queries: np.ndarray, k: int, beam: int | None, recall: float | None, originals: Path | None
) -> _Found:
    rerank = None if originals is None else np.load(originals, mmap_mode="r")[shard.first_id :]
    ids, distances = shard.index.search(queries, k, beam=beam, recall=recall, rerank=rerank, threads=_threads())
    return ids + shard.first_id, distances
