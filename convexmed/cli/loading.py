"""Reading a command's inputs while the library is being imported."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

Later = Callable[[], Any]


@contextmanager
def in_background() -> Iterator[Callable[..., Later]]:
    """Gives `read(reader, path, **options)`, which returns a function that waits for the result.

    ITK reads without the GIL, so this overlaps with imports in the block. Files are read one after
    another, so that each check of the memory sees what the earlier ones took. No path gives None.
    """
    with ThreadPoolExecutor(1) as pool:
        started: list[Future[Any]] = []

        def read(reader: Callable[..., Any], path: str | None, **options: Any) -> Later:
            if path is None:
                return lambda: None
            started.append(pool.submit(reader, path, **options))
            return started[-1].result

        try:
            yield read
            for future in started:
                future.result()
        finally:
            for future in started:
                future.cancel()
