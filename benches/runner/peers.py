"""What the peers in Python share."""

from importlib import resources
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection


def for_apitap(url: str) -> str:
    # Without this, apitap alone would encrypt.
    return url.partition("?")[0] + ("?ssl-mode=disabled" if url.startswith("mysql") else "?sslmode=disable")


def duckdb_with(threads: int, **urls: str) -> "DuckDBPyConnection":
    """A connection to which each database is attached under its argument's name."""
    import duckdb

    settings = {"threads": threads, "preserve_insertion_order": False, "autoinstall_known_extensions": False}
    connection = duckdb.connect(config=settings)
    for name, url in urls.items():
        server = urlsplit(url)
        # DuckDB checks its makers' signature on an extension as it loads it.
        scanner = f"{server.scheme}_scanner"
        folder = resources.files(f"duckdb_extension_{scanner}") / f"extensions/v{duckdb.__version__}"
        connection.load_extension(str(folder / f"{scanner}.duckdb_extension"))
        place = {
            "sqlite": url.removeprefix("sqlite:"),
            "postgres": url,
            "mysql": f"host={server.hostname} port={server.port} user={server.username} "
                     f"database={server.path[1:]} ssl_mode=disabled",
        }[server.scheme].replace("'", "''")
        access = ", READ_ONLY" if name == "source" else ""
        connection.execute(f"ATTACH '{place}' AS {name} (TYPE {server.scheme}{access})")
    return connection


def status_mib(field: str) -> float:
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1024
