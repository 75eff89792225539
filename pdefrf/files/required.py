"""The keys without which a table of a file means nothing."""

from collections.abc import Container, Iterable

from pdefrf.errors import InputError


def require_keys(entries: Container[str], required: Iterable[str]) -> None:
    """Name all the missing keys at once."""
    if missing := [key for key in required if key not in entries]:
        raise InputError(f"{', '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing")
