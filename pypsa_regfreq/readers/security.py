"""What to secure against, in any form that a user may hold it."""

import os
from typing import Protocol

from pypsa_regfreq import files
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.files import size_limits
from pypsa_regfreq.readers.spec import read_spec
from pypsa_regfreq.spec import SecuritySpec


class _HasSpec(Protocol):
    @property
    def spec(self) -> SecuritySpec: ...


Security = SecuritySpec | _HasSpec | files.PathLike
"""A spec, coefficients, a hook, or the path of a spec file or of a coefficient file."""


def is_coefficient_file(path: files.PathLike) -> bool:
    """Tell a coefficient file from a spec by its content: JSON opens with a brace, TOML never."""
    text = files.read_text(path, size_limits.COEFFICIENT_BYTES, "spec or coefficient file")
    return text.lstrip("\ufeff \t\r\n").startswith("{")


def spec_of(security: Security) -> SecuritySpec:
    """Return the spec alone. Of a coefficient file, the constraints are never read."""
    if isinstance(security, str | os.PathLike):
        return _stored_spec(security) if is_coefficient_file(security) else read_spec(security)
    spec = getattr(security, "spec", security)
    if not isinstance(spec, SecuritySpec):
        own = " Pass your own constraints as extra_functionality." * callable(security)
        raise InputError(
            "Expected a SecuritySpec, coefficients, a FrequencySecurity hook or the path of a "
            f"spec or coefficient file, not a {type(security).__name__}.{own}"
        )
    return spec


def _stored_spec(path: files.PathLike) -> SecuritySpec:
    try:
        return SecuritySpec(**files.read_coefficient_file(path)["spec"])
    except (KeyError, TypeError):
        raise InputError(f"The coefficient file '{path}' holds no spec. Fit again.") from None
