"""Opening a file of Stable-Baselines3. It holds pickles, which can run any code, so callers must have leave first."""

import json
import pickle
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

from agents.storage.checkpoint import MANIFEST
from hedging_env.basics.errors import InputError
from hedging_env.basics.files import PathLike


def is_sb3_file(path: PathLike) -> bool:
    """Whether it is one of theirs and no checkpoint of ours. Nothing is unpickled."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = set(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False
    return MANIFEST not in names and {"data", "policy.pth"} <= names


def _algorithm(path: PathLike) -> Any:
    """A file names its policy's class, and not its algorithm. Any that has such a policy will do for acting."""
    from stable_baselines3.common.save_util import json_to_data

    with zipfile.ZipFile(path) as archive:
        entry = json.loads(archive.read("data"))["policy_class"]
    policy = json_to_data(json.dumps({"policy_class": entry}))["policy_class"]
    for base in policy.__mro__:
        package = import_module(base.__module__.partition(".")[0])
        for name in reversed(getattr(package, "__all__", ())):  # PPO before A2C, and TD3 before DDPG
            if base in getattr(algorithm := getattr(package, name), "policy_aliases", {}).values():
                return algorithm
    raise InputError(f"no algorithm is known for its {policy.__name__}")


def unpickled_agent(path: PathLike) -> Any:
    """The model in a file, with no environment and no replay buffer."""
    try:
        return _algorithm(path).load(path, device="cpu", custom_objects={"buffer_size": 1})
    except Exception as error:  # a pickle can raise anything
        reason = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"cannot open {path}: {reason}; load it in Python, and give it to evaluate") from None


def unpickled_normalize(path: PathLike) -> Any:
    """What `VecNormalize.save` wrote."""
    try:
        found = pickle.loads(Path(path).read_bytes())
    except Exception as error:
        raise InputError(f"cannot open {path}: {getattr(error, 'strerror', None) or 'it is not a pickle'}") from None
    if not hasattr(type(found), "normalize_obs"):
        raise InputError(f"{path} holds no VecNormalize; give the file that VecNormalize.save wrote")
    return found
