"""TOML files checked against a pydantic model, with mistakes named in one sentence."""

import re
import tomllib
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from burstwatch.errors import BurstwatchError
from burstwatch.unicode import wide_encoding

# What a word processor or a Windows path leaves in a line, and is hard to see.
CURES = {
    "\xa0": "it has a no-break space, so type its spaces again",
    "[“”„‘’]": 'it has curly quotes, so type them again as "',
    r"\\": "write each \\ of a path as /",
}


def _unescaped(path: Path) -> Path:
    """Between double quotes, the backslash of `models\\town.inp` makes a tab."""
    if re.search(r"[\x00-\x1f]", str(path)):
        raise ValueError("write each \\ of a path as /")
    return path


FilePath = Annotated[Path, AfterValidator(_unescaped)]


def as_list(given: object) -> Sequence[object]:
    """One value may stand for a list of one."""
    return given if isinstance(given, list | tuple) else [given]


class Section(BaseModel):
    """A table of a file, in which a key that we do not know is a mistake."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


S = TypeVar("S", bound=Section)


def read_toml(path: Path, form: type[S]) -> S:
    try:
        raw = path.read_bytes()
        text = re.sub("\r\n?", "\n", raw.decode(wide_encoding(raw) or "utf-8-sig"))
        return form.model_validate(tomllib.loads(text))
    except OSError as error:
        raise BurstwatchError(f"Cannot read {path} ({error.strerror}): check the path.") from None
    except UnicodeDecodeError:
        raise BurstwatchError(f"{path} is not in UTF-8: save it in that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise BurstwatchError(f"{path} is not valid TOML ({error}): {_cure(text, error)}.") from None
    except BurstwatchError as error:
        raise BurstwatchError(f"{path}: {error}") from None
    except ValidationError as error:
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
        if first["type"] == "extra_forbidden":
            close = get_close_matches(str(first["loc"][-1]), keys_of(form), n=1)
            cure = f"perhaps {close[0]} is meant" if close else "remove it"
            raise BurstwatchError(f"{path} has the unknown key {key}: {cure}.") from None
        if first["type"] == "missing":
            raise BurstwatchError(f"{path} lacks the key {key}: add it.") from None
        cause = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise BurstwatchError(f"{path}: {key + ': ' if key else ''}{cause[0].lower()}{cause[1:]}.") from None


def _cure(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1].partition("#")[0]
    return next((cure for sign, cure in CURES.items() if re.search(sign, line)), "correct that line")


def keys_of(annotation: object) -> set[str]:
    """Every key that may stand in such a section, or in one inside it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        return {field.alias or name for name, field in fields.items()}.union(
            *(keys_of(field.annotation) for field in fields.values())
        )
    return set().union(*map(keys_of, get_args(annotation)))
