"""Fetching a file into the cache, and saying why when that fails."""

import os
import time
from pathlib import Path

ATTEMPTS = 3
PAUSE = 1.0  # seconds before the second attempt; it then doubles
TIMEOUT = 30.0


class DownloadError(Exception):
    """Why a file could not be fetched, as a clause."""


def fetch(url: str, sha256: str, target: Path) -> Path:
    """The cached file, downloaded first if it is absent or altered. A failure that may pass is tried again."""
    import pooch

    if os.environ.get("CPUE_OFFLINE") and not target.is_file():
        raise DownloadError("the variable CPUE_OFFLINE forbids downloading it")
    pooch.get_logger().setLevel("ERROR")
    download, attempt = pooch.HTTPDownloader(timeout=TIMEOUT), 1
    while True:
        try:
            return Path(pooch.retrieve(url, sha256, target.name, target.parent, downloader=download))
        except (OSError, ValueError) as error:
            cause, may_pass = _diagnose(error, target.parent)
            if not may_pass or attempt == ATTEMPTS:
                raise DownloadError(cause) from None
        time.sleep(PAUSE * 2 ** (attempt - 1))
        attempt += 1


def _diagnose(error: Exception, cache: Path) -> tuple[str, bool]:
    """The cause of a failure, and whether another attempt may succeed."""
    import requests

    if isinstance(error, requests.HTTPError) and error.response is not None:
        status = error.response.status_code
        if status in (404, 410):
            return f"the server no longer has it (HTTP {status})", False
        if status in (408, 429) or status >= 500:
            return f"the server is busy or at fault (HTTP {status}); try again later", True
        return f"the server or a proxy refused the request (HTTP {status})", False
    if isinstance(error, requests.exceptions.SSLError) or "TLS CA certificate" in str(error):
        advice = "if your network inspects traffic, name its certificate file in the variable REQUESTS_CA_BUNDLE"
        return f"no secure (TLS) connection could be made; {advice}", "EOF" in str(error)
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the connection broke during the download", True
    if isinstance(error, requests.RequestException):
        return "the server cannot be reached; check the network and any proxy", True
    if isinstance(error, OSError):
        return f"the cache folder {cache} cannot be used ({error.strerror or 'permission denied'})", False
    return "what arrived has the wrong SHA-256, as when a network sends a login page instead", True
