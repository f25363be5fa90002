"""Fetching TLC's monthly files into a cache."""

import http.client
import os
import re
import urllib.error
import urllib.request
from collections.abc import Sequence
from pathlib import Path

from platformdirs import user_cache_path
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TimeRemainingColumn

from dynclear_gym.files import PathLike, atomic_path
from dynclear_gym.model import checks

BASE_URL = "https://d37ci6vzurychx.cloudfront.net"
KINDS = ("yellow", "green", "fhv", "fhvhv")
ZONE_FILE = "taxi_zone_lookup.csv"
_TIMEOUT_SECONDS = 60


def cache_folder(cache_dir: PathLike | None = None) -> Path:
    """`cache_dir`, or else $DYNCLEAR_CACHE, or else the user's cache folder."""
    chosen = cache_dir or os.environ.get("DYNCLEAR_CACHE")
    return Path(chosen).expanduser() if chosen else user_cache_path("dynclear")


def download_tlc(
    month: str | Sequence[str],
    kind: str = "fhv",
    *,
    cache_dir: PathLike | None = None,
    base_url: str | None = None,
    progress: bool = True,
) -> list[Path]:
    """The trip files of these months, for `read_tlc`. The zone table is put beside them.

    A file is fetched only if it is not in the cache, and enters the cache only when it is whole.

    Args:
        month: one or several, as "2021-01".
        kind: "yellow", "green", "fhv" or "fhvhv" (high-volume).
        cache_dir: by default $DYNCLEAR_CACHE, or else the user's cache folder.
        base_url: a mirror of TLC's server, with the folders trip-data and misc.
        progress: whether to show a progress bar.
    """
    checks.choice("kind", kind, KINDS)
    months = list(dict.fromkeys(month)) if isinstance(month, list | tuple) and month else [month]
    for each in months:
        if not re.fullmatch(r"20[0-9]{2}-(0[1-9]|1[0-2])", str(each)):
            raise ValueError(f'month must be written as "2021-01", got {each!r:.60}')
    base = (base_url or BASE_URL).rstrip("/")
    if not base.startswith(("http://", "https://")):
        raise ValueError(f"base_url must start with http:// or https://, got {base_url!r:.60}")
    folder = cache_folder(cache_dir)
    trips = [folder / f"{kind}_tripdata_{each}.parquet" for each in months]
    for place, path in [("misc", folder / ZONE_FILE), *(("trip-data", path) for path in trips)]:
        if not (path.is_file() and _is_whole(path)):
            _fetch(f"{base}/{place}/{path.name}", path, progress)
    return trips


def _is_whole(path: Path) -> bool:
    """Whether a file is what its name says, rather than a part of it or a server's message."""
    with path.open("rb") as file:
        if path.suffix == ".csv":
            return b"locationid" in file.readline(200).lower()
        start = file.read(4)
        file.seek(max(4, path.stat().st_size - 4))
        return start == file.read() == b"PAR1"


def _fetch(url: str, path: Path, progress: bool) -> None:
    columns = TextColumn(path.name), BarColumn(), DownloadColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=Console(stderr=True), disable=not progress)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        try:
            with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response, bar:
                size = response.length
                task = bar.add_task("", total=size)
                while block := response.read(2**18):
                    bar.advance(task, file.write(block))
        except urllib.error.HTTPError as error:
            error.close()
            hint = "; TLC has not published that file" if error.code in (403, 404) else ""
            raise OSError(f"cannot download {url}: HTTP {error.code}{hint}") from None
        except (OSError, http.client.HTTPException) as error:
            reason = getattr(error, "reason", error)
            raise OSError(f"cannot download {url}: {reason}; try again") from None
        file.flush()
        if size not in (None, file.tell()):
            raise OSError(f"{url} ended after {file.tell():,} of {size:,} bytes; try again")
        if not _is_whole(temporary):
            raise OSError(f"{url} did not give a whole {path.suffix[1:]} file; try again")
        file.close()
