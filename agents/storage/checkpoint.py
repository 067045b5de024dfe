"""The checkpoint file: a zip of JSON and plain arrays. Nothing here unpickles."""

import io
import json
import math
import platform
import zipfile
import zlib
from difflib import get_close_matches
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny

from agents.legacy.formats import migrated
from agents.policies.spec import PolicySpec, Widths, spec_of
from hedging_env.basics.arrays import Floats
from hedging_env.basics.checked import Checked
from hedging_env.basics.errors import InputError
from hedging_env.basics.files import PathLike
from hedging_env.settings import Settings

Weights = dict[str, Floats]

FORMAT_VERSION = 6
MANIFEST, WEIGHTS = "quadhedge.json", "weights/"
MAX_BYTES = 256 * 2**20
"""Of the file, and of what it unpacks to."""


def library_versions() -> dict[str, str]:
    """The versions that results depend on."""
    versions = {"python": platform.python_version()}
    for name in ("quadhedge", "torch", "numpy", "scipy", "gymnasium", "stable-baselines3"):
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            versions[name] = "not installed"
    return versions


class Validation(Checked):
    """One point of the learning curve."""

    update: int
    seconds: float
    mshe: float
    objective: float


class Critics(Checked):
    """The form of RL-QH's critics."""

    hidden: Widths
    n_critics: int = Field(ge=1, le=64)
    k_target: Literal["variance", "paper"]
    n_controls: int = Field(default=0, ge=0, le=1000)


class Manifest(Checked):
    """Everything in a checkpoint but its weights."""

    format_version: int
    algo: Literal["dtsoc", "rl-qh"]
    settings: dict[str, Any] = Field(repr=False)
    architecture: Annotated[SerializeAsAny[PolicySpec], BeforeValidator(spec_of)] = Field(repr=False)
    versions: dict[str, str] = Field(repr=False)
    premium: float | None
    """The premium in training, if all paths had the same."""
    seed: int | None = None
    preset: str | None = None
    recipe: dict[str, Any] = {}  # noqa: RUF012
    updates: int = 0
    """Updates made so far; fewer than the recipe's if training was interrupted."""
    curve: tuple[Validation, ...] = Field(default=(), repr=False)
    baseline_mshe: float | None = None
    """The delta hedge's MSHE on the validation paths."""
    value_effort: float | None = None
    """That with which it learned a value on simulated paths, if it did; see `classical_hedgers`."""
    critics: Critics | None = None
    warnings: tuple[str, ...] = ()
    """Warnings about the problem and the data that it was trained on."""
    notes: tuple[str, ...] = ()

    @property
    def kept(self) -> Validation | None:
        """The validation whose weights were kept."""
        return min(reversed(self.curve), key=lambda point: point.objective, default=None)

    @classmethod
    def new(cls, algo: str, settings: Settings, architecture: PolicySpec, **rest: Any) -> "Manifest":
        rest.setdefault("premium", settings.premium)
        basics: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "versions": library_versions(),
            "settings": settings.to_json(),
        }
        return cls(algo=algo, architecture=architecture, **basics, **rest)


class Contents(NamedTuple):
    """A checkpoint in memory."""

    manifest: Manifest
    weights: Weights
    others: bytes
    """A zip of the members that are not ours, such as Stable-Baselines3's, carried along unread."""


def under(prefix: str, weights: Weights) -> Weights:
    """The entries whose names start with `prefix`, without it."""
    return {name.removeprefix(prefix): value for name, value in weights.items() if name.startswith(prefix)}


def prefixed(prefix: str, weights: Weights) -> Weights:
    """The inverse of `under`."""
    return {prefix + name: value for name, value in weights.items()}


def zipped(manifest: Manifest, weights: Weights, others: bytes = b"") -> bytes:
    """The bytes of a checkpoint."""
    buffer = io.BytesIO(others)
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(MANIFEST, json.dumps(manifest.model_dump(mode="json"), indent=1))
        for name, value in weights.items():
            with archive.open(f"{WEIGHTS}{name}.npy", "w") as member:
                np.save(member, value, allow_pickle=False)
    return buffer.getvalue()


def _array(content: bytes) -> Floats:
    """A .npy member. Its header is checked first, so that it cannot ask for more memory than it has."""
    member = io.BytesIO(content)
    np.lib.format.read_magic(member)
    shape, _, dtype = np.lib.format.read_array_header_1_0(member)
    if dtype.kind not in "fiub" or math.prod(shape) * dtype.itemsize > len(content):
        raise ValueError("a weight is not a plain numeric array")
    return np.load(io.BytesIO(content), allow_pickle=False)


def _unpack(archive: zipfile.ZipFile) -> Contents:
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_BYTES // 2**20} MB")
    if MANIFEST not in archive.namelist():
        raise InputError(f"it is not a quadhedge checkpoint (it has no {MANIFEST})")
    fields = json.loads(archive.read(MANIFEST))
    if fields["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"it has format version {fields['format_version']}, newer than this release's {FORMAT_VERSION}; "
            "upgrade quadhedge"
        )
    weights, others = {}, io.BytesIO()
    with zipfile.ZipFile(others, "w", zipfile.ZIP_DEFLATED) as carried:
        for name in archive.namelist():
            if name.startswith(WEIGHTS):
                weights[name.removeprefix(WEIGHTS).removesuffix(".npy")] = _array(archive.read(name))
            elif name != MANIFEST:
                carried.writestr(name, archive.read(name))
    return Contents(Manifest(**migrated(fields)), weights, others.getvalue())


def _instead_of(missing: Path) -> str:
    near = get_close_matches(f"{missing.stem}.zip", [each.name for each in missing.parent.glob("*.zip")], 1, 0.8)
    return f"did you mean {missing.with_name(near[0])}?" if near else "train a model first"


def read_checkpoint(path: PathLike) -> Contents:
    """Open a checkpoint, or say clearly why it cannot be opened."""
    file = Path(path)
    try:
        if not file.is_file():
            raise InputError("it is not a file" if file.exists() else f"there is no such file; {_instead_of(file)}")
        if file.stat().st_size > MAX_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_BYTES // 2**20} MB")
        with zipfile.ZipFile(file) as archive:
            return _unpack(archive)
    except InputError as error:
        reason = str(error)
    except (zipfile.BadZipFile, zlib.error, EOFError):
        reason = "it is truncated or damaged, or not a zip file"
    except OSError as error:
        reason = error.strerror or "it is damaged"
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        reason = f"it is damaged ({type(error).__name__}: {error})"
    raise InputError(f"cannot open checkpoint {file}: {reason}")
