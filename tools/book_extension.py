"""A Sphinx extension: no progress bars in the pages, and no page older than the package."""

import hashlib
import os
from pathlib import Path
from typing import Any

import dos_cva


def setup(app: Any) -> dict[str, bool]:
    os.environ["TQDM_DISABLE"] = "1"
    app.connect("config-inited", _cache_by_source)
    return {"parallel_read_safe": True}


def _cache_by_source(app: Any, config: Any) -> None:
    """Executed notebooks are reused only while the package is unchanged."""
    package = Path(dos_cva.__file__).parent
    files = sorted([*package.rglob("*.py"), *package.rglob("*.json")])
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]
    config.nb_execution_cache_path = str(Path(app.outdir).parent / "executed" / digest)
